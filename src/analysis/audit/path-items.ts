import { METHODS } from 'node:http';
import { isRecord } from '../../util/is-record.js';
import { ParseError } from '../../util/parse-error.js';
import { type DocumentNode, type Fields, locationOf, type OpenApiReader, type Warn } from './openapi-reader.js';

/** The methods that have a field of their own in a path item, in the order of the report. */
const FIXED_METHODS = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE', 'QUERY'];
const ANY_METHOD = 'x-amazon-apigateway-any-method';
const OTHER_FIELDS = ['summary', 'description', 'servers', 'parameters', 'additionalOperations', ANY_METHOD];
const OPERATION_FIELDS = ['operationId', 'responses', 'requestBody', 'security'];

type MethodEntry = readonly [method: string, operation: DocumentNode];

/** The operations of a path item. Every key that is neither read nor known to be no operation is reported. */
export function operationsIn(item: Fields, references: OpenApiReader, warn: Warn): MethodEntry[] {
  refuseMisplaced(new Map([...item].filter(([key]) => key.startsWith('/'))));
  const entries = FIXED_METHODS.flatMap((method) =>
    [...item].filter(([key]) => key.toUpperCase() === method).map(([, node]): MethodEntry => [method, node]),
  );
  for (const [key, node] of item) {
    if (FIXED_METHODS.includes(key.toUpperCase()) || OTHER_FIELDS.includes(key)) continue;
    const isExtension = key.startsWith('x-');
    const isOperation = !OPERATION_FIELDS.includes(key) && looksLikeOperation(key, node);
    if (isOperation && !isExtension) entries.push([methodOf(key, node), node]);
    else if (isOperation || !isExtension)
      warn(
        `${locationOf(node)} is not audited: ${key} is not a field of a path item.`,
        'If it is an operation, put it under its method, such as get, or under additionalOperations.',
      );
  }
  for (const [key, node] of references.fields(item.get('additionalOperations')))
    entries.push([methodOf(key, node), node]);

  const any = item.get(ANY_METHOD);
  // Amazon API Gateway sends it each of its seven methods that has no operation of its own.
  const remaining = FIXED_METHODS.slice(0, 7).filter((method) => entries.every(([taken]) => taken !== method));
  return any ? [...entries, ...remaining.map((method): MethodEntry => [method, any])] : entries;
}

/** Refuses a path or an operation where none belongs, as after wrong indentation or a `$ref` to the wrong level. */
export function refuseMisplaced(fields: Fields): void {
  for (const [key, node] of fields) {
    // Some tools keep their own settings under these three names.
    const isMethod = /^(options|query|trace)$/.test(key)
      ? looksLikeOperation(key, node)
      : FIXED_METHODS.includes(key.toUpperCase());
    if ((isMethod || key.startsWith('/')) && isRecord(node.value))
      throw new ParseError(
        `${locationOf(node)} is at the wrong level, so it cannot be audited.`,
        'Put each path directly under paths, and each method directly under its path. Check the indentation and any $ref that leads here.',
      );
  }
}

function looksLikeOperation(key: string, { value }: DocumentNode): boolean {
  if (!isRecord(value)) return false;
  return OPERATION_FIELDS.some((field) => field in value) || ('$ref' in value && !key.startsWith('x-'));
}

function methodOf(key: string, node: DocumentNode): string {
  const method = key.toUpperCase();
  if (FIXED_METHODS.includes(method) || METHODS.includes(method)) return method;
  throw new ParseError(
    `The operation at ${locationOf(node)} cannot be audited: ${key} is not an HTTP method that a policy can name.`,
    'Correct the method, or remove the operation.',
  );
}
