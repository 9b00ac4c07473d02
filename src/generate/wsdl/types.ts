import { LIMITS } from '../../call/limits.js';
import { nameIn, nameOf, type XmlElement } from '../../targets/soap/xml.js';
import { isSet, type Schemas, type XsdMember } from '../../targets/soap/xsd.js';
import { call, object, quote, type Definition } from '../code.js';
import { Limits } from './limits.js';
import { docComment, documentationOf, propertyName, type Names } from './names.js';
import { builtInScalar, scalarOf, type Shape } from './scalars.js';

/** A type that has a name in the module, and whose members are still to be written. */
interface Pending {
  readonly name: string;
  readonly definition: Definition;
  readonly member: XsdMember;
  readonly type: XmlElement;
  /** How many objects and collections lead to it, itself included. */
  readonly depth: number;
}

/** Writes the types of a WSDL as `soapTarget` reads and writes them, each once, and only those that are used. */
export class Types {
  /** The TypeScript declarations. */
  readonly declarations: string[] = [];
  readonly limits: Limits;
  readonly #schemas: Schemas;
  readonly #names: Names;
  readonly #warnings: Set<string>;
  readonly #named = new Map<unknown, Shape>();
  readonly #pending: Pending[] = [];
  /** The collections whose items are being written. One that is met again holds itself, and so needs a name. */
  readonly #open = new Set<XmlElement>();
  /** That of the type whose members are being written. */
  #depth = 0;

  constructor(schemas: Schemas, names: Names, warnings: Set<string>) {
    this.limits = new Limits(schemas);
    this.#schemas = schemas;
    this.#names = names;
    this.#warnings = warnings;
  }

  /** A member's value, null included where XML can say nil, and as an array if the member repeats. */
  valueOf(member: XsdMember, mayBeNull = false): Shape {
    const content = this.#contentOf(member);
    const isNillable = isSet(member.node, 'nillable');
    if (member.repeated) return arrayOf(isNillable ? orNull(content) : content);
    return isNillable || mayBeNull ? orNull(content) : content;
  }

  /** The members that can travel. The others get a warning. */
  carried(owner: string, members: readonly XsdMember[]): XsdMember[] {
    const taken = new Map<string, XsdMember>();
    for (const member of members) {
      const twin = taken.get(member.name);
      // The branches of a choice often repeat an element.
      if (twin && !twin.isAttribute === !member.isAttribute) continue;
      const refusal = twin ? 'is both an element and an attribute' : this.limits.refusalOf(member);
      if (refusal) this.#warnings.add(`${owner}.${member.name} ${refusal}, and is left out.`);
      else taken.set(member.name, member);
    }
    return [...taken.values()];
  }

  /** A member's content as an object, even where that could be an array. */
  objectOf(member: XsdMember): Shape {
    const type = this.#schemas.typeOf(member.node) ?? member.node;
    let shape = this.#named.get(member.members());
    if (!shape) {
      const depth = this.#depthOf(member);
      const name = this.#names.forType((type.name !== 'operation' && nameOf(type)) || member.name);
      const definition = { title: `${name}Schema`, body: '' };
      this.#named.set(member.members(), (shape = { code: { definition }, type: name }));
      this.#pending.push({ name, definition, member, type, depth });
    }
    return shape;
  }

  /** Writes the objects that have been named so far, and those that they lead to. A queue keeps a long chain off the stack. */
  finish(): void {
    for (const pending of this.#pending) this.#write(pending);
    this.#pending.length = 0;
  }

  /** Whether a member holds other members, rather than text. */
  isComplex({ node, isText }: XsdMember): boolean {
    return node.name === 'operation' || (!isText && this.#schemas.typeOf(node)?.name === 'complexType');
  }

  /** Warns of what a type loses on the way. */
  reportLosses(owner: string, member: XsdMember): void {
    const type = this.#schemas.typeOf(member.node);
    for (const loss of type ? this.limits.lossesOf(type, member.members()) : [])
      this.#warnings.add(`${owner}: ${loss}.`);
  }

  #contentOf(member: XsdMember): Shape {
    const { node } = member;
    if (member.isText) return scalarOf(node.parent ?? node, this.#schemas);
    const type = this.#schemas.typeOf(node);
    if (!type) return node.name === 'operation' ? this.objectOf(member) : builtInScalar(nameIn(node, 'type')?.name);
    if (type.name === 'simpleType') return this.#scalar(type);
    return this.#collectionIn(type, member) ?? this.objectOf(member);
  }

  #scalar(type: XmlElement): Shape {
    const known = this.#named.get(type);
    if (known) return known;
    let shape = scalarOf(type, this.#schemas);
    const title = nameOf(type);
    if (shape.isEnum && title) {
      const name = this.#names.forType(title);
      this.declarations.push(`${docComment(documentationOf(type))}export type ${name} = ${shape.type};`);
      shape = { code: { definition: { title: `${name}Schema`, body: shape.code } }, type: name, isValueType: true };
    }
    this.#named.set(type, shape);
    return shape;
  }

  /** A type that holds one repeated element and nothing else is an array. WCF's dictionary with text keys is a record. */
  #collectionIn(type: XmlElement, member: XsdMember): Shape | undefined {
    const [item, ...others] = member.members();
    if (!item?.repeated || others.length > 0 || this.#open.has(type) || this.limits.refusalOf(item)) return undefined;
    this.reportLosses(nameOf(type) || member.name, member);
    this.#depthOf(member);
    this.#open.add(type);
    try {
      const [key, value] = item.name.startsWith('KeyValueOf') ? item.members() : [];
      const isRecord = key && nameIn(key.node, 'type')?.name === 'string' && value && !this.limits.refusalOf(value);
      if (!isRecord) return this.valueOf(item);
      const { code, type: text } = this.valueOf(value);
      return { code: call('t.Record', ['t.String()', code]), type: `{ [key: string]: ${text} }` };
    } finally {
      this.#open.delete(type);
    }
  }

  /** It throws for a type that no value may reach. A longer chain would overflow the stack when its module loads. */
  #depthOf({ name }: XsdMember): number {
    const depth = this.#depth + this.#open.size + 1;
    if (depth <= LIMITS.nesting) return depth;
    throw new Error(`The type of <${name}> is nested deeper than ${LIMITS.nesting}, which no value may be.`);
  }

  #write({ name, definition, member, type, depth }: Pending): void {
    this.#depth = depth;
    this.reportLosses(name, member);
    const fields = this.carried(name, member.members()).map((part) => ({ part, ...this.valueOf(part) }));
    const properties = fields.map(
      ({ part, code }) => [part.name, part.optional ? call('t.Optional', [code]) : code] as const,
    );
    definition.body = call('t.Object', [object(properties)], [['title', quote(name)]]);
    const lines = fields.map(
      ({ part, type: text }) =>
        `${docComment(documentationOf(part.node), '  ')}  ${propertyName(part.name)}${part.optional ? '?' : ''}: ${text};\n`,
    );
    const declared =
      lines.length > 0 ? `interface ${name} {\n${lines.join('')}}` : `type ${name} = Record<string, never>;`;
    this.declarations.push(`${docComment(documentationOf(type))}export ${declared}`);
  }
}

function orNull({ code, type }: Shape): Shape {
  return { code: call('t.Union', [{ open: '[', items: [code, 't.Null()'] }]), type: `${type} | null` };
}

function arrayOf({ code, type }: Shape): Shape {
  return { code: call('t.Array', [code]), type: type.includes('|') ? `(${type})[]` : `${type}[]` };
}
