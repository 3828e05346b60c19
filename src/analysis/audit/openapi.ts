import { dirname, resolve } from 'node:path';
import { Mistake } from '../../match/mistake.js';
import { isRecord } from '../../policy/positions.js';
import { readTextFile } from '../../policy/text-file.js';
import { parseYaml } from '../../policy/yaml-syntax.js';

type Data = Readonly<Record<string, unknown>>;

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
  /** Alternatives, each needing all of its schemes. An empty one is the anonymous. Undefined when nothing is declared. */
  readonly security: readonly (readonly Scheme[])[] | undefined;
}

const METHODS = ['get', 'put', 'post', 'delete', 'options', 'head', 'patch', 'trace', 'query'];
const MAX_YAML_TOKENS = 4_000_000;
const MAX_REFERENCES = 32;
const MAX_SERVER_URLS = 256;

const record = (value: unknown): Data => (isRecord(value) ? value : {});
const list = (value: unknown): readonly unknown[] => (Array.isArray(value) ? value : []);

/** The operations of an OpenAPI 3 document, once for each host and base path at which they are served. */
export function readOperations(name: string): Operation[] {
  const document = record(parse(name));
  if (!/^3(\.|$)/.test(String(document.openapi))) {
    const fix = document.swagger ? 'Convert it from Swagger 2.0 first.' : 'It must have a line like: openapi: 3.1.0';
    throw new Mistake(`${name} is not an OpenAPI 3 document.`, fix);
  }
  const schemes = record(record(document.components).securitySchemes);
  const schemeOf = ([key, scopes]: [string, unknown]): Scheme => {
    if (!Object.hasOwn(schemes, key))
      throw new Mistake(
        `${name} uses the security scheme "${key}" without defining it.`,
        'Add it to components.securitySchemes.',
      );
    const { type, scheme } = follow(document, schemes[key]);
    const hasScopes = type === 'oauth2' || type === 'openIdConnect';
    return {
      name: key,
      type: hasScopes ? 'bearer' : String(type === 'http' ? String(scheme).toLowerCase() : type),
      scopes: hasScopes ? list(scopes).map(String) : [],
    };
  };
  return Object.entries(record(document.paths)).flatMap(([path, value]) => {
    const item = path.startsWith('x-') ? {} : follow(document, value);
    return METHODS.filter((method) => isRecord(item[method])).flatMap((method) => {
      const operation = record(item[method]);
      const declared = operation.security ?? document.security;
      const alternatives = list(declared).map((requirement) => Object.entries(record(requirement)).map(schemeOf));
      const servers = [operation, item, document].map((level) => list(level.servers)).find(({ length }) => length > 0);
      return placesOf(servers ?? [{}]).map(({ host, base }) => ({
        method: method.toUpperCase(),
        path: base + path,
        host,
        operationId: typeof operation.operationId === 'string' ? operation.operationId : null,
        security: declared === undefined ? undefined : alternatives.length > 0 ? alternatives : [[]],
      }));
    });
  });
}

function parse(name: string): unknown {
  const path = resolve(name);
  const text = readTextFile(path, name);
  try {
    // Large documents are JSON, which Node reads many times faster.
    return JSON.parse(text);
  } catch {
    return parseYaml({ name, folder: dirname(path), lines: text.split('\n') }, MAX_YAML_TOKENS).data;
  }
}

function follow(document: Data, value: unknown): Data {
  let target = record(value);
  for (let count = 0; typeof target.$ref === 'string'; count++) {
    const { $ref, ...siblings } = target;
    const keys = String($ref)
      .split('/')
      .map((key) => key.replace(/%7B/gi, '{').replace(/%7D/gi, '}').replaceAll('~1', '/').replaceAll('~0', '~'));
    const found =
      keys[0] === '#' && count < MAX_REFERENCES
        ? keys.slice(1).reduce<unknown>((at, key) => record(at)[key], document)
        : undefined;
    if (!isRecord(found))
      throw new Mistake(
        `The reference ${$ref} cannot be followed.`,
        'Bundle the document into one file, without cycles among its paths.',
      );
    target = { ...found, ...siblings };
  }
  return target;
}

function placesOf(servers: readonly unknown[]): { host: string | undefined; base: string }[] {
  const places = servers
    .map(record)
    .flatMap(urlsOf)
    .map((url) => {
      const [, host, path = ''] = /^(?:(?:[^/]*:)?\/\/([^/]*?)(?::[^/\]]*)?(?=\/|$))?(.*)$/s.exec(url) ?? [];
      const base = path.replace(/^\.?\/?/, '/').replace(/\/+$/, '');
      return { host: host && !host.includes('{') ? host : undefined, base };
    });
  return [...new Map(places.map((place) => [`${place.host} ${place.base}`, place])).values()];
}

/** A server's URL with each value that its variables list, or else their defaults. */
function urlsOf(server: Data): string[] {
  return Object.entries(record(server.variables)).reduce(
    (urls, [name, variable]) => {
      const { enum: choices, default: usual } = record(variable);
      const filled = urls.flatMap((url) =>
        (list(choices).length > 0 ? list(choices) : [usual ?? `{${name}}`]).map((value) =>
          url.replaceAll(`{${name}}`, () => String(value)),
        ),
      );
      if (filled.length > MAX_SERVER_URLS)
        throw new Mistake(`A server has more than ${MAX_SERVER_URLS} URLs.`, 'List fewer values for its variables.');
      return [...new Set(filled)];
    },
    [typeof server.url === 'string' ? server.url : '/'],
  );
}
