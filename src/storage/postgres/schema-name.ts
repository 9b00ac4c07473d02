/** The name of a table of callbus is one word after `callbus_`, but for one. Index names have more, and do not match. */
const TABLE = /"?\bcallbus_(transport_version|[a-z]+)\b"?/g;

/**
 * Rewrites a statement so that it names the tables in `schema`. Setting `search_path` instead would change the meaning of
 * the application's own queries, where callbus writes inside the application's transaction.
 */
export function qualify(sql: string, schema: string | undefined): string {
  if (schema === undefined) return sql;
  return sql.replace(TABLE, `"${schema}".$&`).replace('current_schemas(false)', `array['${schema}']::name[]`);
}
