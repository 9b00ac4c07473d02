import type { Static, TSchema } from '@sinclair/typebox';
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';

/** A schema of Zod, Valibot, ArkType or another library that both validates and exports JSON Schema. */
export type StandardSchema = StandardSchemaV1 & StandardJSONSchemaV1;

/** What a contract accepts as a type: a schema made with `t`, or with Zod, Valibot or ArkType. */
export type Schema = TSchema | StandardSchema;

/** The TypeScript type of a schema's values. */
export type Infer<S extends Schema> = S extends TSchema
  ? Static<S>
  : S extends StandardSchemaV1
    ? StandardSchemaV1.InferOutput<S>
    : never;
