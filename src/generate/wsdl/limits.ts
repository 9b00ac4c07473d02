import { childOf, nameIn, nameOf, type XmlElement } from '../../targets/soap/xml.js';
import { isSet, namespaceOf, repeats, XSD, type Schemas, type XsdMember } from '../../targets/soap/xsd.js';
import { messageOf } from '../../call/error-record.js';
import { LIMITS } from '../../call/limits.js';

const SOAP_ENCODING = 'http://schemas.xmlsoap.org/soap/encoding/';
const MAX_NAMES = 3;

/** Knows the parts of a WSDL's schemas that `soapTarget` cannot carry, and says why. */
export class Limits {
  readonly #schemas: Schemas;
  /** By `{namespace}name`: the types that derive from a type, and the elements that may stand in for an element. */
  readonly #derived = new Map<string, string[]>();
  readonly #substitutes = new Map<string, string[]>();

  constructor(schemas: Schemas) {
    this.#schemas = schemas;
    for (const node of schemas.globals) {
      const [index, base] =
        node.name === 'element'
          ? [this.#substitutes, nameIn(node, 'substitutionGroup')]
          : [this.#derived, nameIn(derivationOf(node), 'base')];
      const key = base && `{${base.ns}}${base.name}`;
      if (key) index.set(key, [...(index.get(key) ?? []), nameOf(node)]);
    }
  }

  /** Why a member cannot travel at all, if that is so. */
  refusalOf({ name, node, isAttribute, isText, members }: XsdMember): string | undefined {
    if (isText || node.name === 'operation') return undefined;
    if (name === '__proto__') return 'has a name that a field cannot have';
    try {
      members();
      const type = this.#schemas.typeOf(node);
      const typeName = nameIn(node, 'type')?.name;
      if (isSet(node, 'abstract')) return 'is an abstract element';
      if (!type) return (typeName ?? (isAttribute ? '' : 'anyType')) === 'anyType' ? 'may hold any XML' : undefined;
      if (nameIn(derivationOf(type), 'base')?.ns === SOAP_ENCODING) return 'is a SOAP-encoded array';
      if (isSet(type, 'mixed')) return 'mixes text with elements';
      return members().length === 0 && partsOf(type).some(isWildcard) ? 'may hold any XML' : undefined;
    } catch (error) {
      return `cannot be read (${messageOf(error).replace(/\.$/, '')})`;
    }
  }

  /** Why no valid request can be written: the path of a required member that cannot be sent, and the reason. */
  blockerOf(member: XsdMember, seen = new Set<unknown>(), depth = 0): string | undefined {
    if (depth > LIMITS.nesting) return `${member.name} is nested deeper than ${LIMITS.nesting}`;
    const refusal = this.refusalOf(member);
    if (refusal) return `${member.name} ${refusal}`;
    const type = member.isText ? undefined : this.#schemas.typeOf(member.node);
    if (type && isSet(type, 'abstract')) return `${member.name} has an abstract type`;
    if (seen.has(member.members())) return undefined;
    seen.add(member.members());
    for (const part of member.members()) {
      const blocker = part.optional || isSet(part.node, 'nillable') ? undefined : this.blockerOf(part, seen, depth + 1);
      if (blocker) return `${member.name}.${blocker}`;
    }
    return undefined;
  }

  /** What a type loses on the way. */
  lossesOf(type: XmlElement, members: readonly XsdMember[]): string[] {
    const parts = partsOf(type);
    const derived = this.#derived.get(keyOf(type));
    const isInterleaved = (one: XmlElement): boolean =>
      /^(sequence|choice)$/.test(one.name) &&
      repeats(one) &&
      one.children.filter(({ name }) => name !== 'annotation').length > 1;
    const substituted = members.flatMap(
      ({ node }) => (node.parent?.name === 'schema' && this.#substitutes.get(keyOf(node))) || [],
    );
    return [
      derived && `only its own members travel, not those of the types that derive from it (${some(derived)})`,
      substituted.length > 0 && `the elements of its substitution groups do not travel (${some(substituted)})`,
      parts.some(isWildcard) && 'the elements that its wildcard allows do not travel',
      parts.some(isInterleaved) &&
        'its repeated group travels as one array for each element, so their mutual order is lost',
    ].filter((loss) => typeof loss === 'string');
  }
}

function keyOf(node: XmlElement): string {
  return `{${namespaceOf(node)}}${nameOf(node)}`;
}

function derivationOf(type: XmlElement): XmlElement | undefined {
  const content = childOf(type, 'complexContent');
  return childOf(content, 'extension') ?? childOf(content, 'restriction');
}

/** What a type holds, down to its elements but not inside them. */
function partsOf(parent: XmlElement): XmlElement[] {
  return parent.children.flatMap((node) =>
    /^(element|annotation)$/.test(node.name) ? [node] : [node, ...partsOf(node)],
  );
}

/** An ADO.NET DataSet is a reference to XML Schema's own `schema` element, and then any XML. */
function isWildcard(node: XmlElement): boolean {
  return node.name === 'any' || nameIn(node, 'ref')?.ns === XSD;
}

function some(names: readonly string[]): string {
  const more = names.length - MAX_NAMES;
  return names.slice(0, MAX_NAMES).join(', ') + (more > 0 ? ` and ${more} more` : '');
}
