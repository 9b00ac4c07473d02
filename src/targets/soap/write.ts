import { quote } from '../../util/text.js';
import { isRecord } from '../../wire/codec/json.js';
import { findByName, type Member } from './layout.js';
import { escapeAttribute, escapeText } from './xml.js';

/** The body of a request, from arguments in their wire form. The envelope declares the prefix `i`. */
export function writeRequest(request: Member, args: Readonly<Record<string, unknown>>): string {
  const [only, ...others] = Object.entries(args);
  // In a bare operation, the one argument is the body's element.
  const isBare =
    only && others.length === 0 && !findByName(request.members(), only[0]) && findByName([request], only[0]);
  return writeElement(request, isBare ? only[1] : args, '', '');
}

/** `inherited` is the default namespace around the element. */
function writeElement(member: Member, value: unknown, inherited: string, path: string): string {
  const { name, ns } = member;
  const start = ns === inherited ? name : `${name} xmlns="${escapeAttribute(ns, 'A namespace')}"`;
  if (value === null) return member.omitsNull ? '' : `<${start} i:nil="true"/>`;
  const members = member.members();
  if (typeof value !== 'object') {
    if (members.some((one) => !one.isAttribute && !one.isText)) throw mismatch(path, 'an object or an array');
    return `<${start}>${escapeText(textOf(value), describe(path))}</${name}>`;
  }

  let [attributes, content] = ['', ''];
  const fields = fieldsOf(members, value, path);
  for (const [index, part] of members.entries()) {
    const field = fields.get(part);
    if (field === undefined) continue;
    const at = part.repeated && members.length === 1 && path ? path : `${path}${path && '.'}${part.name}`;
    if (part.isAttribute) attributes += writeAttribute(part, field, `a${index}`, at);
    else if (part.isText && field === null) attributes += ' i:nil="true"';
    else if (part.isText) content += writeText(field, at);
    else if (!part.repeated || !Array.isArray(field)) content += writeElement(part, field, ns, at);
    else
      content += field.map((item, n) => writeElement({ ...part, omitsNull: false }, item, ns, `${at}[${n}]`)).join('');
  }
  return `<${start}${attributes}>${content}</${name}>`;
}

function writeText(value: unknown, path: string): string {
  if (typeof value === 'object') throw mismatch(path, 'text');
  return escapeText(textOf(value), describe(path));
}

function writeAttribute({ ns, name }: Member, value: unknown, prefix: string, path: string): string {
  if (value === null) return '';
  if (typeof value === 'object') throw mismatch(path, 'text');
  const start = ns ? ` xmlns:${prefix}="${escapeAttribute(ns, 'A namespace')}" ${prefix}:` : ' ';
  return `${start}${name}="${escapeAttribute(textOf(value), describe(path))}"`;
}

/** Gives each part of a value its member. A part with no place is refused, never dropped. */
function fieldsOf(members: readonly Member[], value: object, path: string): Map<Member, unknown> {
  const item = members.length === 1 && members[0]?.repeated ? members[0] : undefined;
  if (!isRecord(value)) {
    if (!item) throw mismatch(path, 'something other than an array');
    return new Map([[item, value]]);
  }
  if (item?.name.startsWith('KeyValueOf')) {
    return new Map([[item, Object.entries(value).map(([Key, Value]) => ({ Key, Value }))]]);
  }
  const fields = new Map<Member, unknown>();
  for (const [name, field] of Object.entries(value)) {
    const member = findByName(members, name);
    if (!member || fields.has(member)) {
      const known = members.map(({ name }) => name).join(', ') || 'none';
      throw new Error(`${describe(path)} has ${quote(name)}, for which the service has no element. It has: ${known}.`);
    }
    fields.set(member, field);
  }
  return fields;
}

function textOf(value: unknown): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

function describe(path: string): string {
  return path ? `The argument "${path}"` : 'The call';
}

function mismatch(path: string, expected: string): Error {
  return new Error(`${describe(path)} does not fit the WSDL, which expects ${expected}. Mend the contract.`);
}
