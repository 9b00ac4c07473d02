import { readFile } from 'node:fs/promises';
import { messageOf } from '../../call/error-record.js';
import { permanent } from '../../worker/define/retry.js';
import type { Exchange } from '../exchange.js';
import { showUrl } from '../options.js';
import { decode, isSuccess } from '../response.js';
import { childOf, childrenOf, parseXml, type XmlElement } from './xml.js';

const MAX_DOCUMENTS = 100;

/**
 * A WSDL and all that it imports. Imports may come only from where the WSDL or the service is, and the call's
 * credentials go only to the service's origin.
 */
export async function loadDocuments(
  wsdl: URL,
  service: URL | undefined,
  exchange: Exchange,
  userInBody: boolean,
): Promise<XmlElement[]> {
  const documents: XmlElement[] = [];
  const addresses = new Set([wsdl.href]);
  for (const address of addresses) {
    const document = await load(new URL(address), service ?? wsdl, exchange, userInBody);
    documents.push(document);
    for (const location of importsOf(document)) {
      const next = exchange.orFailPermanently(() => new URL(location, address));
      const isNear = [wsdl, service].some((near) => near?.protocol === next.protocol && near.host === next.host);
      if (!isNear || addresses.add(next.href).size > MAX_DOCUMENTS) {
        const why = isNear ? `more than ${MAX_DOCUMENTS} documents` : `${showUrl(next)}, from another origin`;
        throw permanent(exchange.error(`The WSDL imports ${why}. Save it as one file (WCF serves ?singleWsdl).`));
      }
    }
  }
  return documents;
}

/** The XML schemas in a document, which may itself be one. */
export function schemasIn(document: XmlElement): XmlElement[] {
  return document.name === 'schema' ? [document] : childrenOf(childOf(document, 'types'), 'schema');
}

function importsOf(document: XmlElement): string[] {
  return [document, ...schemasIn(document)]
    .flatMap(({ children }) => children.filter(({ name }) => name === 'import' || name === 'include'))
    .flatMap(({ attributes }) => attributes.get('location') ?? attributes.get('schemaLocation') ?? []);
}

async function load(url: URL, service: URL, exchange: Exchange, userInBody: boolean): Promise<XmlElement> {
  // This failure is retried: the service has not been called yet, and the WSDL may be readable later.
  const unreadable = (error: unknown): never => {
    throw exchange.error(`The WSDL ${showUrl(url)} cannot be read: ${messageOf(error)}`);
  };
  if (url.protocol === 'file:') return readFile(url).then(decode).then(parseXml).catch(unreadable);
  const trust = url.protocol === 'https:' ? { ca: exchange.credentials.ca } : {};
  const response = await exchange.send({
    url,
    userInBody,
    credentials: url.origin === service.origin ? exchange.credentials : trust,
  });
  if (!isSuccess(response)) throw exchange.failure(response, 'The WSDL could not be fetched.');
  try {
    return parseXml(response.text());
  } catch (error) {
    return unreadable(error);
  }
}
