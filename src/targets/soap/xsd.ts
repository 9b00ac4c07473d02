import { findByName, type Member } from './layout.js';
import { childOf, nameIn, type XmlElement, type XmlName } from './xml.js';

export const XSD = 'http://www.w3.org/2001/XMLSchema';

/** The XML schemas of a WSDL, as far as they say where values go: names, namespaces, order and repetition. */
export class Schemas {
  readonly #globals = new Map<string, XmlElement>();
  readonly #built = new Map<XmlElement, readonly Member[]>();

  constructor(schemas: readonly XmlElement[]) {
    for (const node of schemas.flatMap(({ children }) => children)) {
      const kind = node.name === 'simpleType' ? 'complexType' : node.name;
      this.#globals.set(`${kind} {${namespaceOf(node)}}${node.attributes.get('name') ?? ''}`, node);
    }
  }

  /** A message's part: a global element, or an unqualified one of some type. */
  part(node: XmlElement): Member {
    const element = nameIn(node, 'element');
    if (element) return this.#member(this.#find('element', element), false);
    return { ns: '', name: node.attributes.get('name') ?? '', members: () => this.#membersOf(node) };
  }

  #find(kind: string, { ns, name }: XmlName): XmlElement {
    const found = this.#globals.get(`${kind} {${ns}}${name}`);
    if (!found) throw new Error(`The WSDL uses {${ns}}${name}, but does not define it. Import its schema.`);
    return found;
  }

  #member(use: XmlElement, inRepeatedGroup: boolean): Member {
    const reference = nameIn(use, 'ref');
    const node = reference ? this.#find(use.name, reference) : use;
    const form = node.attributes.get('form') ?? schemaOf(node).attributes.get(`${node.name}FormDefault`);
    return {
      ns: form === 'qualified' || node.parent?.name === 'schema' ? namespaceOf(node) : '',
      name: node.attributes.get('name') ?? '',
      isAttribute: node.name === 'attribute',
      repeated: inRepeatedGroup || repeats(use),
      omitsNull: use.attributes.get('minOccurs') === '0' && !/^(true|1)$/.test(node.attributes.get('nillable') ?? ''),
      members: () => this.#membersOf(node),
    };
  }

  #membersOf(node: XmlElement): readonly Member[] {
    let members = this.#built.get(node);
    if (!members) {
      const type = childOf(node, 'complexType') ?? this.#typeIn(node, 'type');
      this.#built.set(node, (members = type ? this.#contentOf(type, false) : []));
    }
    return members;
  }

  #typeIn(node: XmlElement, attribute: string): XmlElement | undefined {
    const name = nameIn(node, attribute);
    return name && name.ns !== XSD ? this.#find('complexType', name) : undefined;
  }

  #contentOf(parent: XmlElement, repeated: boolean): Member[] {
    return parent.children.flatMap((node): Member[] => {
      const reference = nameIn(node, 'ref');
      // References to XML Schema's own elements, and to attributes such as xml:lang or WCF's z:Id, carry no data.
      if (reference && (reference.ns === XSD || node.name === 'attribute')) return [];
      if (node.name === 'element' || node.name === 'attribute') return [this.#member(node, repeated)];
      if (node.name === 'annotation') return [];
      if (node.name === 'simpleContent') return this.#simpleContentOf(node);
      const base = node.name === 'extension' ? this.#typeIn(node, 'base') : undefined;
      const group = reference ? this.#find(node.name, reference) : node;
      return [...(base ? this.#contentOf(base, false) : []), ...this.#contentOf(group, repeated || repeats(node))];
    });
  }

  /** The attributes, and one member for the text. A restriction inherits the attributes that it does not mention. */
  #simpleContentOf(node: XmlElement): Member[] {
    const restriction = childOf(node, 'restriction');
    const base = restriction && this.#typeIn(restriction, 'base');
    const all = [...(base ? this.#contentOf(base, false) : []), ...this.#contentOf(node, false)];
    const attributes = new Map(all.filter(({ isAttribute }) => isAttribute).map((one) => [one.name, one]));
    const name = findByName([...attributes.values()], 'value') ? '_value' : 'value';
    return [...attributes.values(), { ns: '', name, isText: true, members: () => [] }];
  }
}

function repeats({ attributes }: XmlElement): boolean {
  return !['0', '1'].includes(attributes.get('maxOccurs') ?? '1');
}

function schemaOf(node: XmlElement): XmlElement {
  return node.name === 'schema' || !node.parent ? node : schemaOf(node.parent);
}

function namespaceOf(node: XmlElement): string {
  return schemaOf(node).attributes.get('targetNamespace') ?? '';
}
