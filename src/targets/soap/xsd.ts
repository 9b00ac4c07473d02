import { findByName, type Member } from './layout.js';
import { childOf, nameIn, nameOf, type XmlElement, type XmlName } from './xml.js';

export const XSD = 'http://www.w3.org/2001/XMLSchema';

/** A member, with what its schema says of its values. A call needs only its layout; `callbus generate` needs the rest. */
export interface XsdMember extends Member {
  /** What declares it: an element, an attribute, a message's part, or for text the type's simple content. */
  readonly node: XmlElement;
  /** It may be absent. */
  readonly optional: boolean;
  readonly members: () => readonly XsdMember[];
}

/** What the groups around a member say of how often it occurs. */
interface Occurrence {
  readonly repeated: boolean;
  readonly optional: boolean;
}

const ONCE: Occurrence = { repeated: false, optional: false };
/** Limits on one type, with its base types and groups. A few groups that each include the next twice expand without bound. */
const MAX_LEVELS = 200;
const MAX_PARTS = 50_000;

/** The XML schemas of a WSDL, as far as they say where values go: names, namespaces, order and repetition. */
export class Schemas {
  readonly #globals = new Map<string, XmlElement>();
  readonly #built = new Map<XmlElement, readonly XsdMember[]>();
  /** The types and groups whose content is being read. */
  readonly #open = new Set<XmlElement>();
  #partsRead = 0;

  constructor(schemas: readonly XmlElement[]) {
    for (const node of schemas.flatMap(({ children }) => children)) {
      const kind = node.name === 'simpleType' ? 'complexType' : node.name;
      this.#globals.set(`${kind} {${namespaceOf(node)}}${nameOf(node)}`, node);
    }
  }

  /** Every element, type and group that has a name of its own. */
  get globals(): XmlElement[] {
    return [...this.#globals.values()];
  }

  /** A message's part: a global element, or an unqualified one of some type. */
  part(node: XmlElement): XsdMember {
    const element = nameIn(node, 'element');
    if (element) return this.#member(this.#find('element', element), ONCE);
    const name = nameOf(node);
    return { ns: '', name, node, optional: false, members: () => this.#membersOf(node) };
  }

  /** The type that a node declares inside itself, or names in an attribute. It is nothing for one of XML Schema's own. */
  typeOf(node: XmlElement, attribute = 'type'): XmlElement | undefined {
    const name = nameIn(node, attribute);
    if (!name) return childOf(node, 'complexType') ?? childOf(node, 'simpleType');
    return name.ns === XSD ? undefined : this.#find('complexType', name);
  }

  #find(kind: string, { ns, name }: XmlName): XmlElement {
    const found = this.#globals.get(`${kind} {${ns}}${name}`);
    if (!found) throw new Error(`The WSDL uses {${ns}}${name}, but does not define it. Import its schema.`);
    return found;
  }

  #member(use: XmlElement, around: Occurrence): XsdMember {
    const reference = nameIn(use, 'ref');
    const node = reference ? this.#find(use.name, reference) : use;
    const form = node.attributes.get('form') ?? schemaOf(node).attributes.get(`${node.name}FormDefault`);
    const isAttribute = node.name === 'attribute';
    const { repeated, optional } = within(around, use);
    return {
      ns: form === 'qualified' || node.parent?.name === 'schema' ? namespaceOf(node) : '',
      name: nameOf(node),
      node,
      isAttribute,
      repeated,
      optional: isAttribute ? use.attributes.get('use') !== 'required' : optional,
      omitsNull: optional && !isSet(node, 'nillable'),
      members: () => this.#membersOf(node),
    };
  }

  #membersOf(node: XmlElement): readonly XsdMember[] {
    const type = this.typeOf(node);
    if (!type || type.name === 'simpleType') return [];
    let members = this.#built.get(type);
    if (!members) this.#built.set(type, (members = this.#contentOf(type, ONCE)));
    return members;
  }

  #contentOf(parent: XmlElement, around: Occurrence): XsdMember[] {
    if (this.#open.has(parent)) {
      throw new Error(`In the WSDL, ${nameOf(parent) || 'a type'} extends or includes itself.`);
    }
    this.#partsRead = (this.#open.size === 0 ? 0 : this.#partsRead) + parent.children.length;
    if (this.#open.size === MAX_LEVELS || this.#partsRead > MAX_PARTS) {
      const name = nameOf([...this.#open][0]) || 'a type';
      throw new Error(`In the WSDL, ${name} has more than ${MAX_LEVELS} levels or ${MAX_PARTS} parts.`);
    }
    this.#open.add(parent);
    try {
      return parent.children.flatMap((node) => this.#membersIn(node, around));
    } finally {
      this.#open.delete(parent);
    }
  }

  #membersIn(node: XmlElement, around: Occurrence): XsdMember[] {
    const reference = nameIn(node, 'ref');
    // References to XML Schema's own elements, and to attributes such as xml:lang or WCF's z:Id, carry no data.
    if (reference && (reference.ns === XSD || node.name === 'attribute')) return [];
    if (node.name === 'element' || node.name === 'attribute') return [this.#member(node, around)];
    if (node.name === 'annotation') return [];
    if (node.name === 'simpleContent') return this.#simpleContentOf(node);
    const base = node.name === 'extension' ? this.typeOf(node, 'base') : undefined;
    const group = reference ? this.#find(node.name, reference) : node;
    return [...(base ? this.#contentOf(base, ONCE) : []), ...this.#contentOf(group, within(around, node))];
  }

  /** The attributes, and one member for the text. A restriction inherits the attributes that it does not mention. */
  #simpleContentOf(node: XmlElement): XsdMember[] {
    const restriction = childOf(node, 'restriction');
    const base = restriction && this.typeOf(restriction, 'base');
    const all = [...(base ? this.#contentOf(base, ONCE) : []), ...this.#contentOf(node, ONCE)];
    const attributes = new Map(all.filter(({ isAttribute }) => isAttribute).map((one) => [one.name, one]));
    const name = findByName([...attributes.values()], 'value') ? '_value' : 'value';
    return [...attributes.values(), { ns: '', name, node, isText: true, optional: false, members: () => [] }];
  }
}

/** Whether a boolean attribute is true. */
export function isSet({ attributes }: XmlElement, name: string): boolean {
  return /^(true|1)$/.test(attributes.get(name) ?? '');
}

export function repeats({ attributes }: XmlElement): boolean {
  return !['0', '1'].includes(attributes.get('maxOccurs') ?? '1');
}

function within({ repeated, optional }: Occurrence, node: XmlElement): Occurrence {
  return {
    repeated: repeated || repeats(node),
    optional: optional || node.name === 'choice' || node.attributes.get('minOccurs') === '0',
  };
}

function schemaOf(node: XmlElement): XmlElement {
  return node.name === 'schema' || !node.parent ? node : schemaOf(node.parent);
}

export function namespaceOf(node: XmlElement): string {
  return schemaOf(node).attributes.get('targetNamespace') ?? '';
}
