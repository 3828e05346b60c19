import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join, sep } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readOperations } from '../../src/analysis/audit/openapi.js';
import { audit } from '../../src/cli/commands/audit.js';
import { ParseError } from '../../src/util/parse-error.js';
import { folderWith } from '../support/files.js';

type Files = Readonly<Record<string, string>>;

const V3 = 'openapi: 3.2.0\n';
const OAUTH = 'components: { securitySchemes: { sso: { type: oauth2 } } }\n';
const withItem = (item: string): string => `${V3}${OAUTH}paths:\n  /a: ${item}\n`;

/** A line for each warning, then one for each operation. */
function read(api: string, others: Files = {}): string[] {
  const folder = folderWith({ 'api.yaml': api, ...others });
  const warnings: string[] = [];
  const operations = readOperations(join(folder, 'api.yaml'), (message) =>
    warnings.push(message.replaceAll(folder + sep, '')),
  );
  const lines = operations.map(({ method, host = '', path, security = [] }) =>
    [method, host + path, ...security.flat().map(({ type, scopes }) => [type, ...scopes].join(':'))].join(' '),
  );
  return [...warnings, ...lines];
}

function refusal(api: string, others?: Files): string {
  try {
    return `accepted: ${read(api, others)}`;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    return `${error.message} ${error.fix}`;
  }
}

async function runAudit(api: string, others: Files = {}): Promise<{ code: unknown; stdout: string; stderr: string }> {
  const policy = 'chains: [{ rules: [{ access: permitAll }] }]';
  const folder = folderWith({ 'gatechain.yaml': policy, 'api.yaml': api, ...others });
  const stdout = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  const stderr = vi.spyOn(console, 'error').mockReturnValue();
  try {
    await audit({ config: join(folder, 'gatechain.yaml'), openapi: join(folder, 'api.yaml'), json: true });
    return { code: process.exitCode ?? 0, stdout: stdout.mock.calls.join(''), stderr: stderr.mock.calls.join('') };
  } finally {
    process.exitCode = undefined;
    vi.restoreAllMocks();
  }
}

test('an operation that is a $ref to another file is followed, and its contradiction exits 1', async () => {
  const { code, stdout } = await runAudit(withItem('{ get: { $ref: get.yaml } }'), {
    'get.yaml': 'operationId: list\nsecurity: [{ sso: [] }]',
  });
  expect(JSON.parse(stdout).operations).toMatchObject([{ operationId: 'list', contradictions: [{ code: 'open' }] }]);
  expect(code).toBe(1);
});

test('a warning goes to standard error once, and changes neither the JSON nor the exit code', async () => {
  const { code, stdout, stderr } = await runAudit(`${withItem('{ get: {}, tags: [] }')}  /b: { $ref: "#/paths/~1a" }`);
  expect(stderr.match(/tags is not a field/g)).toHaveLength(1);
  expect([code, Object.keys(JSON.parse(stdout))]).toEqual([0, ['operations']]);
});

test('a path that no pattern can express is reported with its file', async () => {
  await expect(runAudit(`${V3}paths: { /a/../b: { get: {} } }`)).rejects.toThrow(/api.yaml: The operation GET/);
});

test('references are followed at every level, each relative to the file that holds it', () => {
  const api = `${V3}paths: { $ref: paths/all.yaml }
components: { $ref: "shared.json#/components" }
servers: { $ref: "shared.json#/servers" }
security: { $ref: "shared.json#/security" }`;
  expect(
    read(api, {
      'paths/all.yaml': '/a: { $ref: "a/the%20item.yaml", put: { $ref: "#/x-put" } }\nx-put: { security: [] }',
      'paths/a/the item.yaml': 'get: { $ref: ../alias.yaml }\npost: { responses: { $ref: never-read.yaml } }',
      'paths/alias.yaml': '$ref: ./get.yaml',
      'paths/get.yaml': 'security: [{ $ref: "#/x-need" }]\nx-need: { sso: [read] }',
      'shared.json': JSON.stringify({
        components: { securitySchemes: { $ref: 'auth/all.yaml' } },
        servers: [{ $ref: 'auth/server.yaml' }],
        security: [{ password: [] }],
      }),
      'auth/all.yaml': 'sso: { $ref: sso.yaml }\npassword: { type: http, scheme: Basic }',
      'auth/sso.yaml': 'type: openIdConnect',
      'auth/server.yaml': 'url: https://h.example/{v}\nvariables: { v: { $ref: "#/x-v" } }\nx-v: { default: v1 }',
    }),
  ).toEqual(['GET h.example/v1/a bearer:read', 'PUT h.example/v1/a', 'POST h.example/v1/a basic']);
});

test.each([
  ['#/~1b~1%7Bid%7D', '"/b/{id}": { get: {} }'],
  ['#/~01', '"~1": { get: {} }'],
  ['#/caf%C3%A9%20%25', '"café %": { get: {} }'],
  ['#/a%20b', '"a%20b": { get: {} }'],
  ['#/100%', '"100%": { get: {} }'],
  ['#/list/1', 'list: [{}, { get: {} }]'],
  ['#/components/pathItems/b', 'components: { $ref: "#/c" }\nc: { pathItems: { b: { get: {} } } }'],
  ['#', 'get: {}'],
])('the pointer %s is resolved', (pointer, other) => {
  expect(read(withItem(`{ $ref: "b.yaml${pointer}" }`), { 'b.yaml': other })).toEqual(['GET /a']);
});

test('a security requirement may name its scheme by URI', () => {
  const api = withItem('{ get: { security: [{ ./key.yaml: [] }, { "#/components/securitySchemes/sso": [a] }] } }');
  expect(read(api, { 'key.yaml': 'type: apiKey' })).toEqual(['GET /a apiKey bearer:a']);
});

test.each(['2.0', '"2.0"'])('swagger: %s is read', (version) => {
  const api = `swagger: ${version}
host: h.example:8443
basePath: /v1/
securityDefinitions: { b: { type: basic }, k: { type: apiKey }, o: { type: oauth2 } }
security: [{ b: [] }]
paths: { /a: { get: {}, put: { security: [{ k: [] }, { o: [write] }] } } }`;
  expect(read(api)).toEqual(['GET h.example/v1/a basic', 'PUT h.example/v1/a apiKey bearer:write']);
  expect(read(`swagger: ${version}\npaths: { /a: { get: {} } }`)).toEqual(['GET /a']);
});

test.each([
  ['{ GET: {}, post: null }', 'GET POST'],
  ['{ query: {}, additionalOperations: { COPY: {} }, purge: { responses: {} } }', 'QUERY PURGE COPY'],
  ['{ post: {}, x-amazon-apigateway-any-method: {} }', 'POST GET PUT DELETE OPTIONS HEAD PATCH'],
])('the path item %s is audited', async (item, methods) => {
  const { stdout, stderr } = await runAudit(withItem(item));
  const expected = methods.split(' ').map((method) => ({ method, reach: 'anyone' }));
  expect([JSON.parse(stdout).operations, stderr]).toMatchObject([expected, '']);
});

test.each([
  [withItem('{ get: {}, gett: {}, x-owner: { team: a } }'), /^api.yaml#\/paths\/~1a\/gett is not audited.*\nGET \/a$/],
  [withItem('{ get: {}, x-any: { responses: {} } }'), /x-any is not audited.*\nGET \/a$/],
  [withItem('{ get: {}, GET: {} }'), /are both GET \/a/],
  [withItem('{ $ref: "#/x-b", get: {} }\nx-b: { get: {} }'), /x-b\/get is not audited: .* replaces it/],
  [withItem('null'), /~1a has no operation/],
  [`${V3}servers: [{ url: /v1 }]\npaths: { a: { get: {} } }`, /does not start with a slash.*\nGET \/v1\/a$/],
  [`${V3}paths: { "/{proxy+}": { get: {} } }`, /any depth/],
  [`${V3}paths: {}\nx-ms-paths: { "/a?b": { get: {} } }`, /x-ms-paths/],
  [`${V3}webhooks: { a: { post: {} } }`, /webhooks or callbacks.*\napi.yaml has no operation to audit.$/],
  [withItem('{ get: { callbacks: { done: {} } } }'), /webhooks or callbacks.*\nGET \/a$/],
  [`${V3}${OAUTH}`, /^api.yaml has no operation to audit.$/],
  ['{"openapi":"3.1.0","x":"\\"{","paths":{"/a":{"get":{}},"\\/a":{"put":{}}}}', /key "\/a" twice.*\nPUT \/a$/],
])('what is left out of %j gets a warning', (api, message) => {
  expect(read(api).join('\n')).toMatch(message);
});

test.each([
  [withItem('{ get: { $ref: none.yaml } }'), /api.yaml#\/paths\/~1a\/get cannot be followed.*none.yaml: there is no/],
  [withItem('{ get: { $ref: "#/constructor" } }'), /points to nothing in .*api.yaml/],
  [withItem('{ get: { $ref: loop.yaml } }'), /loop.yaml.* cycle/],
  [withItem('{ $ref: "#/paths/~1a/b" }'), /api.yaml.* cycle/],
  [withItem('{ $ref: . }'), /not a regular file/],
  [withItem('{ $ref: "100%.yaml" }'), /not a valid URI/],
  [withItem('\n    $ref: #/x-b'), /Put it in quotes/],
  [withItem('{ get: { $ref: item.yaml } }'), /item.yaml#\/post is at the wrong level/],
  [withItem('{ get: { options: { responses: {} } } }'), /get\/options is at the wrong level/],
  [withItem('{ /b: { get: {} } }'), /~1a\/~1b is at the wrong level/],
  [`${withItem('{ get: {} }')}/b: { get: {} }`, /#\/~1b is at the wrong level/],
  [withItem('{ get: get.yaml }'), /~1a\/get is not a mapping/],
  [withItem('[{ get: {} }]'), /~1a is not a mapping/],
  [withItem('{ gett: { responses: {} } }'), /gett is not an HTTP method/],
  [withItem('{ additionalOperations: { BREW: {} } }'), /BREW is not an HTTP method/],
  [withItem('{ get: { security: { sso: [] } } }'), /security is not a list/],
  [withItem('{ get: { security: [sso] } }'), /security\/0 is not a mapping/],
  [withItem('{ get: { security: [{ sso: read }] } }'), /sso is not a list/],
  [withItem('{ get: { servers: { url: /v1 } } }'), /servers is not a list/],
  [`${V3}paths: [/a]`, /paths is not a mapping/],
  [`${V3}path: { /a: { get: {} } }`, /api.yaml has no paths/],
  ['openapi: { toString: 1 }', /openapi is not text/],
  ['swagger: "1.2"', /not an OpenAPI 3 or Swagger 2 document/],
  ['swagger: 2.0\nhost: https://h.example\npaths: { /a: { get: {} } }', /host has a scheme or a path/],
  ['swagger: 2.0\npaths: { /a: { get: { security: [{ b: [] }] } } }', /Add it to securityDefinitions/],
])('%j is refused', (api, message) => {
  expect(refusal(api, { 'loop.yaml': '$ref: "api.yaml#/paths/~1a/get"', 'item.yaml': 'post: {}' })).toMatch(message);
});

test.each([
  ['{ get: { security: [[]] } }', 'GET /a'],
  ['{ get: { security: {}, servers: {} } }', 'GET /a'],
  ['{ get: { security: [{ sso: {} }] } }', 'GET /a bearer'],
  ['{ get: { servers: [{ url: /v1, variables: [] }] } }', 'GET /v1/a'],
  ['{ get: { options: { cache: true } } }', 'GET /a'],
])('the harmless deviation in %s is accepted', (item, line) => {
  expect(read(withItem(item))).toEqual([line]);
});

test('a remote reference is refused without a connection', async () => {
  const server = createServer();
  const connected = vi.fn();
  await new Promise<void>((resolve) => server.on('connection', connected).listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const address = `//127.0.0.1:${(server.address() as AddressInfo).port}/a.yaml`;
  for (const scheme of ['http:', 'https:', 'file://', ''])
    expect(refusal(withItem(`{ get: { $ref: "${scheme}${address}" } }`))).toMatch(/opens no connection. Download/);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(connected).not.toHaveBeenCalled();
});

test('the work that a small document can cause is bounded', () => {
  const many = (count: number, item: (index: number) => string): string =>
    Array.from({ length: count }, (_item, index) => item(index)).join(', ');
  const api = `${V3}paths: { ${many(4000, (index) => `/${index}: { $ref: item.yaml }`)} }\n`;
  const wide = `get: { ${many(4000, (index) => `x-${index}: 1`)} }`;
  expect(refusal(api, { 'item.yaml': wide })).toMatch(/more than 10,000,000 steps/);
  const hosts = `servers: [{ url: "//{h}", variables: { h: { enum: [${many(256, (index) => `h${index}`)}] } } }]`;
  expect(refusal(api + hosts, { 'item.yaml': 'get: {}' })).toMatch(/more than 1,000,000 operations/);
  const variables = many(9, (index) => `v${index}: { default: "${`{v${index + 1}}`.repeat(20)}" }`);
  const nested = withItem(`{ get: { servers: [{ url: "{v0}", variables: { ${variables} } }] } }`);
  expect(refusal(nested)).toMatch(/more than 8,192 characters/);
});

test('the number of files is bounded', () => {
  const names = Array.from({ length: 10_000 }, (_item, index) => `${index}.json`);
  const paths = Object.fromEntries(names.map((name) => [`/${name}`, { get: { $ref: name } }]));
  const files = Object.fromEntries(names.map((name) => [name, '{}']));
  expect(refusal(JSON.stringify({ openapi: '3.1.0', paths }), files)).toMatch(/more than 10,000 files/);
});
