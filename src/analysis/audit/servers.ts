import { ParseError } from '../../util/parse-error.js';
import { type DocumentNode, type Fields, locationOf, type OpenApiReader } from './openapi-reader.js';

export interface Server {
  readonly host: string | undefined;
  /** Empty, or with a slash at its start and none at its end. */
  readonly basePath: string;
}

const MAX_SERVER_URLS = 256;
const MAX_URL_LENGTH = 8192;

/** OpenAPI 3: the `servers` of the first level that has any, from the operation outwards. */
export function serversOf(levels: readonly Fields[], references: OpenApiReader): Server[] {
  for (const level of levels) {
    const urls = references.items(level.get('servers')).flatMap((server) => urlsOf(server, references));
    const servers = new Map(urls.map(parseUrl).map((server) => [`${server.host} ${server.basePath}`, server]));
    if (servers.size > 0) return [...servers.values()];
  }
  return [parseUrl('/')];
}

/** Swagger 2 has one server, given by `host` and `basePath`. */
export function swaggerServer(document: Fields, references: OpenApiReader): Server {
  const node = document.get('host');
  const host = references.text(node) ?? '';
  if (node && host.includes('/'))
    throw new ParseError(
      `${locationOf(node)} has a scheme or a path.`,
      'Write the host alone, such as api.example.com:8443, and put the path in basePath.',
    );
  return parseUrl(`//${host}/${references.text(document.get('basePath'))?.replace(/^\//, '') ?? ''}`);
}

function parseUrl(url: string): Server {
  const [, host, path = ''] = /^(?:(?:[^/]*:)?\/\/([^/]*?)(?::[^/\]]*)?(?=\/|$))?(.*)$/s.exec(url) ?? [];
  const basePath = path.replace(/^\.?\/?/, '/').replace(/\/+$/, '');
  return { host: host && !host.includes('{') ? host : undefined, basePath };
}

/** A server's URL with each value that its variables list, or else their defaults. */
function urlsOf(node: DocumentNode, references: OpenApiReader): string[] {
  const server = references.fields(node);
  let urls = [references.text(server.get('url')) ?? '/'];
  for (const [name, definition] of references.fields(server.get('variables'))) {
    const placeholder = `{${name}}`;
    if (!urls.some((url) => url.includes(placeholder))) continue;
    const variable = references.fields(definition);
    const choices = references.items(variable.get('enum'));
    const values = (choices.length > 0 ? choices : [variable.get('default')]).map((value) => references.text(value));
    if (urls.length * values.length > MAX_SERVER_URLS)
      throw new ParseError(
        `The server at ${locationOf(node)} has more than ${MAX_SERVER_URLS} URLs.`,
        'List fewer values for its variables.',
      );
    const filled = urls.flatMap((url) => values.map((value) => fill(url, placeholder, value ?? placeholder, node)));
    urls = [...new Set(filled)];
  }
  return urls;
}

/** The length is checked first, because a value may hold further placeholders and so multiply it. */
function fill(url: string, placeholder: string, value: string, server: DocumentNode): string {
  const parts = url.split(placeholder);
  if (url.length + (parts.length - 1) * (value.length - placeholder.length) > MAX_URL_LENGTH)
    throw new ParseError(
      `The server at ${locationOf(server)} has a URL of more than ${MAX_URL_LENGTH.toLocaleString('en')} characters.`,
      'Shorten the values of its variables.',
    );
  return parts.join(value);
}
