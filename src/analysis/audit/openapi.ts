import { isRecord } from '../../util/is-record.js';
import { ParseError } from '../../util/parse-error.js';
import { type DocumentNode, type Fields, locationOf, OpenApiReader, type Warn } from './openapi-reader.js';
import { operationsIn, refuseMisplaced } from './path-items.js';
import { serversOf, swaggerServer } from './servers.js';

export interface Scheme {
  readonly name: string;
  /** `basic`, `bearer`, `apiKey`, or whatever else the document says. */
  readonly type: string;
  readonly scopes: readonly string[];
}

export interface Operation {
  readonly method: string;
  /** The template, with the server's base path before it. */
  readonly path: string;
  readonly host: string | undefined;
  readonly operationId: string | null;
  /** Alternatives, each needing all of its schemes. An empty one allows anonymous callers. Undefined when nothing is declared. */
  readonly security: readonly (readonly Scheme[])[] | undefined;
}

const MAX_OPERATIONS = 1_000_000;

interface Document {
  readonly root: Fields;
  readonly isSwagger: boolean;
  readonly references: OpenApiReader;
}

/**
 * The operations of an OpenAPI 3 or Swagger 2 document, once for each host and base path at which they are served.
 * Throws for an operation that cannot be read, and calls `warn` for anything else that is left out and may be one.
 */
export function readOperations(file: string, warn: Warn = () => undefined): Operation[] {
  const document = readDocument(file, new OpenApiReader(warn));
  const { root, isSwagger, references } = document;
  const operations: Operation[] = [];
  const locations = new Map<string, string>();
  let sendsRequests = root.has('webhooks');
  for (const [key, itemNode] of references.fields(root.get('paths'))) {
    if (key.startsWith('x-')) continue;
    const item = references.fields(itemNode);
    const template = templateOf(key, itemNode, warn);
    const entries = operationsIn(item, references, warn);
    if (entries.length === 0) warn(`${locationOf(itemNode)} has no operation.`, 'Add its methods, or remove the path.');
    for (const [method, node] of entries) {
      const operation = references.fields(node);
      refuseMisplaced(operation);
      sendsRequests ||= operation.has('callbacks');
      const id = operation.get('operationId')?.value;
      const location = locationOf(node);
      const security = securityOf(operation, document);
      const servers = isSwagger ? [swaggerServer(root, references)] : serversOf([operation, item, root], references);
      if (operations.length + servers.length > MAX_OPERATIONS)
        throw new ParseError(
          `${file} has more than ${MAX_OPERATIONS.toLocaleString('en')} operations, counting each once for each of its servers.`,
          'List fewer servers, or audit it in several parts.',
        );
      for (const { host, basePath } of servers) {
        const path = basePath + template || '/';
        operations.push({ method, path, host, operationId: typeof id === 'string' ? id : null, security });
        const route = `${method} ${path}`;
        const earlier = locations.get(route) ?? location;
        if (earlier !== location)
          warn(
            `${earlier} and ${location} are both ${route}. Unless the policy tests hosts, only the last is audited.`,
            'Keep one of them, or audit them in separate documents.',
          );
        locations.set(route, location);
      }
    }
  }
  if (root.has('x-ms-paths'))
    warn(
      `${file} has operations under x-ms-paths, which are not audited.`,
      'List them under paths, without the query.',
    );
  if (sendsRequests)
    warn(
      `${file} has webhooks or callbacks, which are not audited: the API sends those requests.`,
      'If this policy guards their receiver, list them under paths.',
    );
  if (operations.length === 0) warn(`${file} has no operation to audit.`, 'Check that it is the right file.');
  return operations;
}

function readDocument(file: string, references: OpenApiReader): Document {
  const node = references.load(file);
  const root = references.fields(isRecord(node.value) ? node : undefined);
  const isSwagger = !/^3(\.|$)/.test(references.text(root.get('openapi')) ?? '');
  if (isSwagger && !/^2(\.|$)/.test(references.text(root.get('swagger')) ?? ''))
    throw new ParseError(
      `${file} is not an OpenAPI 3 or Swagger 2 document.`,
      'It must have a line like openapi: 3.1.0 or swagger: "2.0".',
    );
  refuseMisplaced(root);
  // Since OpenAPI 3.1, any one of these makes a valid document.
  if (!['paths', 'webhooks', 'components'].some((key) => root.has(key)))
    throw new ParseError(
      `${file} has no paths, so there is no operation to audit.`,
      'Name the file that has the key paths.',
    );
  return { root, isSwagger, references };
}

function templateOf(key: string, item: DocumentNode, warn: Warn): string {
  // Amazon API Gateway's greedy variable and default route.
  if (/\+\}$|^\/?\$default$/.test(key))
    warn(
      `${locationOf(item)} takes paths of any depth, but is audited as the path ${key} alone.`,
      'Cover the other paths with an invariant.',
    );
  if (key === '' || key.startsWith('/')) return key;
  warn(`The path ${key} in ${item.file} does not start with a slash, and is audited as /${key}.`, 'Add the slash.');
  return `/${key}`;
}

function securityOf(operation: Fields, document: Document): Operation['security'] {
  const { root, references } = document;
  const own = operation.get('security');
  const declared = own && own.value !== null ? own : root.get('security');
  if (!declared) return undefined;
  const alternatives = references
    .items(declared)
    .map((requirement) =>
      [...references.fields(requirement)].map(([name, scopes]) => schemeOf(name, scopes, document)),
    );
  return alternatives.length > 0 ? alternatives : [[]];
}

function schemeOf(name: string, scopes: DocumentNode, { root, isSwagger, references }: Document): Scheme {
  // Names are looked up in the entry document, as OpenAPI 3.2 recommends under "Resolving Implicit Connections".
  const definitions = isSwagger
    ? root.get('securityDefinitions')
    : references.field(root.get('components'), 'securitySchemes');
  // Since 3.2, a name that matches no component may be the URI of a scheme.
  const byUri = /[#/]|\.(json|ya?ml)$/.test(name) ? { ...scopes, value: { $ref: name } } : undefined;
  const definition = references.field(definitions, name) ?? byUri;
  if (!definition)
    throw new ParseError(
      `${locationOf(scopes)} uses the security scheme "${name}" without defining it.`,
      `Add it to ${isSwagger ? 'securityDefinitions' : 'components.securitySchemes'} in the file given to --openapi.`,
    );
  const scheme = references.fields(definition);
  const type = references.text(scheme.get('type'));
  if (type === 'oauth2' || type === 'openIdConnect')
    return { name, type: 'bearer', scopes: references.items(scopes).flatMap((scope) => references.text(scope) ?? []) };
  const kind = type === 'http' ? references.text(scheme.get('scheme'))?.toLowerCase() : type;
  return { name, type: kind ?? 'unknown', scopes: [] };
}
