import { randomUUID } from 'node:crypto';
import type { Credentials } from '../credentials.js';
import type { Operation } from './layout.js';
import { childOf, escapeText, parseXml, XSI, type XmlElement } from './xml.js';

const ENVELOPES = {
  '1.1': 'http://schemas.xmlsoap.org/soap/envelope/',
  '1.2': 'http://www.w3.org/2003/05/soap-envelope',
};
const ADDRESSING = 'http://www.w3.org/2005/08/addressing';
const WSS = 'http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss';
const TOKEN_LIFETIME_MS = 300_000;

export interface SoapFault {
  /** The code and its subcodes, without their prefixes, the most general first. */
  readonly codes: readonly string[];
  readonly reason: string;
  readonly detail: XmlElement | undefined;
}

/** The HTTP headers that say what a request is. */
export function headersFor({ version, action }: Operation): Record<string, string> {
  const quoted = `"${action.replace(/[^ !#-~]+/g, encodeURIComponent)}"`;
  return version === '1.1'
    ? { 'content-type': 'text/xml; charset=utf-8', SOAPAction: quoted }
    : { 'content-type': `application/soap+xml; charset=utf-8${action && `; action=${quoted}`}` };
}

/** `user` goes into a WS-Security header, with or without a timestamp. */
export function writeEnvelope(operation: Operation, body: string, user: Credentials, withTimestamp: boolean): string {
  const headers = (operation.addressing ? addressing(operation) : '') + security(user, withTimestamp);
  return (
    `<?xml version="1.0" encoding="utf-8"?><s:Envelope xmlns:s="${ENVELOPES[operation.version]}" xmlns:i="${XSI}">` +
    `${headers && `<s:Header>${headers}</s:Header>`}<s:Body>${body}</s:Body></s:Envelope>`
  );
}

function addressing({ action, url }: Operation): string {
  return Object.entries({ Action: action, MessageID: `urn:uuid:${randomUUID()}`, To: url.href })
    .map(([name, text]) => `<a:${name} xmlns:a="${ADDRESSING}">${escapeText(text, name)}</a:${name}>`)
    .join('');
}

function security({ username, password = '' }: Credentials, withTimestamp: boolean): string {
  if (username === undefined) return '';
  return (
    `<o:Security s:mustUnderstand="1" xmlns:o="${WSS}-wssecurity-secext-1.0.xsd" ` +
    `xmlns:u="${WSS}-wssecurity-utility-1.0.xsd">${withTimestamp ? timestamp(Date.now()) : ''}` +
    `<o:UsernameToken><o:Username>${escapeText(username, 'The user name')}</o:Username>` +
    `<o:Password Type="${WSS}-username-token-profile-1.0#PasswordText">${escapeText(password, 'The password')}` +
    '</o:Password></o:UsernameToken></o:Security>'
  );
}

function timestamp(now: number): string {
  return (
    `<u:Timestamp><u:Created>${new Date(now).toISOString()}</u:Created>` +
    `<u:Expires>${new Date(now + TOKEN_LIFETIME_MS).toISOString()}</u:Expires></u:Timestamp>`
  );
}

/** The element in a response's body, if there is one. A one-way operation answers with nothing at all. */
export function readEnvelope(text: string): XmlElement | undefined {
  if (text.trim() === '') return undefined;
  const envelope = parseXml(text);
  const body = childOf(envelope, 'Body');
  if (!body || !isSoap(envelope, 'Envelope')) throw new Error('It is not a SOAP envelope. Check the address.');
  return body.children[0];
}

/** The fault that an element is, in either version, if it is one. */
export function faultIn(element: XmlElement | undefined): SoapFault | undefined {
  if (!element || !isSoap(element, 'Fault')) return undefined;
  const codes = [childOf(element, 'faultcode')];
  for (let code = childOf(element, 'Code'); code; code = childOf(code, 'Subcode')) codes.push(childOf(code, 'Value'));
  return {
    codes: codes.flatMap((code) => code?.text.trim().replace(/^.*:/, '').split('.') ?? []),
    reason: (childOf(element, 'faultstring') ?? childOf(childOf(element, 'Reason'), 'Text'))?.text ?? '',
    detail: childOf(element, 'detail') ?? childOf(element, 'Detail'),
  };
}

function isSoap({ ns, name }: XmlElement, expected: string): boolean {
  return name === expected && Object.values(ENVELOPES).includes(ns);
}
