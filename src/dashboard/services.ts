/** One entry of `GET /v1/services`. */
export interface Service {
  readonly name: string;
  readonly description?: string;
  readonly methods: readonly Method[];
}

/** One overload. */
export interface Method {
  readonly name: string;
  readonly signature: string;
  readonly description?: string;
  readonly deprecated: boolean | string;
  readonly idempotent: boolean;
  readonly typeArgs: readonly string[];
  readonly params: readonly Param[];
  readonly returns?: Schema;
  readonly optionalResult: boolean;
  readonly faults: readonly { readonly name: string; readonly schema?: Schema }[];
  readonly example: object;
}

export interface Param {
  readonly name: string;
  readonly kind: 'required' | 'optional' | 'rest';
  readonly type: string;
  readonly schema: Schema;
  readonly sensitive: boolean;
  readonly description?: string;
}

/** As much of JSON Schema as an outline shows. */
export interface Schema {
  readonly $ref?: string;
  readonly title?: string;
  readonly description?: string;
  readonly type?: string;
  readonly 'x-type'?: string;
  readonly format?: string;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
  readonly prefixItems?: readonly Schema[];
  readonly items?: Schema | boolean;
}

/** `shop.Billing.find`, and `shop.Billing.find/2` for its second overload. */
export function nameOf(service: Service, method: Method): string {
  const place = service.methods.filter(({ name }) => name === method.name).indexOf(method);
  return `${service.name}.${method.name}${place > 0 ? `/${place + 1}` : ''}`;
}

/** A type much as TypeScript would write it. Where it recurs, it is only named. */
export function outline(schema: Schema): string {
  const { $ref, title, type, format, properties, required = [], prefixItems, items } = schema;
  if ($ref !== undefined) return $ref.replace(/.*\//, '');
  const literals = 'const' in schema ? [schema.const] : schema.enum;
  const choices = literals?.map((one) => JSON.stringify(one)) ?? (schema.anyOf ?? schema.oneOf)?.map(outline);
  if (choices) return choices.join(' | ');
  if (prefixItems) return `[${prefixItems.map(outline).join(', ')}]`;
  if (type === 'array') return listOf(typeof items === 'object' ? items : {});
  if (!properties) return schema['x-type'] ?? (type ?? 'unknown') + (format === undefined ? '' : ` (${format})`);
  const fields = Object.entries(properties).map(
    ([name, field]) => `${name}${required.includes(name) ? '' : '?'}: ${outline(field)}`,
  );
  return `${title === undefined ? '' : `${title} `}{ ${fields.join(', ')} }`;
}

/** The outline of a list of such values. */
export function listOf(element: Schema): string {
  return (element.anyOf ?? element.oneOf ?? element.enum) ? `(${outline(element)})[]` : `${outline(element)}[]`;
}
