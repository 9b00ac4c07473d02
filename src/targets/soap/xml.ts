import { SaxesParser } from 'saxes';
import { LIMITS } from '../../call/limits.js';

export const XSI = 'http://www.w3.org/2001/XMLSchema-instance';

export interface XmlName {
  readonly ns: string;
  readonly name: string;
}

export interface XmlElement extends XmlName {
  /** By local name, or by `{namespace}name` for one that has a namespace. */
  readonly attributes: ReadonlyMap<string, string>;
  readonly children: XmlElement[];
  readonly parent: XmlElement | undefined;
  /** The prefixes that this element declares. */
  readonly prefixes: Readonly<Record<string, string>>;
  text: string;
}

/** An array takes two levels of XML, and the envelope a few more. */
const MAX_DEPTH = 2 * LIMITS.nesting + 8;
const UNWRITABLE = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u;
const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** Parses a document, keeping its text exactly. A DTD is refused, so no entity is ever expanded or fetched. */
export function parseXml(text: string): XmlElement {
  const parser = new SaxesParser({ xmlns: true });
  const open: XmlElement[] = [];
  let root: XmlElement | undefined;
  const addText = (more: string): void => {
    const current = open.at(-1);
    if (current) current.text += more;
  };
  parser.on('error', (error) => {
    throw new Error(`It is not well-formed XML: ${error.message}`);
  });
  parser.on('doctype', () => {
    throw new Error('It has a DTD, which SOAP forbids. It may be a web page: check the address.');
  });
  parser.on('opentag', (tag) => {
    const attributes = new Map(
      Object.values(tag.attributes).map(({ uri, local, value }) => [uri ? `{${uri}}${local}` : local, value]),
    );
    const parent = open.at(-1);
    const element = { ns: tag.uri, name: tag.local, attributes, children: [], parent, prefixes: tag.ns, text: '' };
    parent?.children.push(element);
    root ??= element;
    if (open.push(element) > MAX_DEPTH) throw new Error(`It is nested deeper than ${MAX_DEPTH} elements.`);
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  // XML forbids space before its declaration, but templates and pasting often put some there.
  parser.write(text.trimStart()).close();
  return root as XmlElement;
}

export function childrenOf(element: XmlElement | undefined, name: string): XmlElement[] {
  return element?.children.filter((one) => one.name === name) ?? [];
}

export function childOf(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return element?.children.find((one) => one.name === name);
}

/** An element's `name` attribute, or the empty string. */
export function nameOf(element: XmlElement | undefined): string {
  return element?.attributes.get('name') ?? '';
}

/** What an attribute such as `type="tns:Order"` names. */
export function nameIn(element: XmlElement | undefined, attribute: string): XmlName | undefined {
  const text = element?.attributes.get(attribute);
  if (text === undefined) return undefined;
  const colon = text.indexOf(':');
  const prefix = text.slice(0, Math.max(colon, 0));
  let container = element;
  while (container && container.prefixes[prefix] === undefined) container = container.parent;
  return { ns: container?.prefixes[prefix] ?? '', name: text.slice(colon + 1) };
}

export function isXmlName(name: string): boolean {
  return /^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(name);
}

/** Text as an element's content. A parser would turn a bare carriage return into a line feed. */
export function escapeText(text: string, what: string): string {
  if (UNWRITABLE.test(text)) {
    throw new Error(`${what} holds a character that XML cannot carry, such as a control code. Send it as bytes.`);
  }
  return text.replace(/[&<>\r]/g, (char) => ENTITIES[char] ?? '&#13;');
}

/** Text between double quotes, where a parser would turn tabs and line feeds into spaces. */
export function escapeAttribute(text: string, what: string): string {
  return escapeText(text, what).replace(/["\t\n]/g, (char) => ENTITIES[char] ?? `&#${char.charCodeAt(0)};`);
}
