import { join } from 'node:path';
import { createGate, loadPolicy } from 'gatechain';
import { exportSPKI } from 'jose';
import { expect, test } from 'vitest';
import { folderWith, loadYaml } from '../support/files.js';
import { openGate } from '../support/hosts.js';
import { basic, bearer } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { newKey, SECRET, sign } from '../support/tokens.js';
import { users } from '../support/visitor.js';

const { publicKey, privateKey } = await newKey('a');
const PEM = await exportSPKI(publicKey);
const FILES = {
  'gatechain.yaml': `# é
lists: { open: { type: file, path: "mes données/open.txt" } }
directories: { staff: { type: htpasswd, path: "mes données/htpasswd" } }
mechanisms:
  pem: { <<: &jwt { type: jwt, issuer: tests, audience: shop }, publicKey: "\${file:mes données/key.pem}" }
  secret: { <<: *jwt, secret: "\${file:secret.txt}" }
  password: { type: basic, directories: staff }
chains:
  authenticate: [pem, secret, password]
  rules:
    - { match: { list: open }, access: permitAll } # remark
    - access: authenticated
`,
  'mes données/open.txt': '# offers\nGET /café\n',
  'mes données/htpasswd': `# people\nrené:${users.ann.passwordHash}\n`,
  'mes données/key.pem': `Comment: for tests\n${PEM}\n`,
  'api.yaml': 'openapi: 3.1.0 # é\npaths:\n  /café: &item\n    get: {}\n  /thé: *item\n',
};
const utf16 = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');

test.each([
  ['as they are', (text) => text],
  ['with a byte-order mark and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', utf16],
  ['in big-endian UTF-16', (text) => utf16(text).swap16()],
  ['with trailing blanks', (text) => (text.startsWith(SECRET) ? text : `${text.replaceAll('\n', ' \t\n')}\n\n`)],
  ['without a last line break', (text) => text.trimEnd()],
])('files saved %s mean the same', async (_how, save) => {
  const cwd = folderWith(
    Object.fromEntries(
      Object.entries({ ...FILES, 'secret.txt': `${SECRET}\n` }).map(([name, text]) => [name, save(text)]),
    ),
  );
  const { decide } = await openGate(await loadPolicy(join(cwd, 'gatechain.yaml')));
  const callers = [
    bearer(await sign({}, privateKey, { alg: 'ES256' })),
    bearer(await sign()),
    basic('rené', 'wonder'),
    {},
  ];
  const vias = await Promise.all(callers.map(async (headers) => (await decide('GET /a', headers)).principal.via));
  expect([...vias, (await decide('GET /caf%C3%A9')).outcome]).toEqual([
    'pem',
    'secret',
    'password',
    undefined,
    'allow',
  ]);
  const { stdout } = await runCli(['audit', '--openapi', 'api.yaml', '--json'], { cwd });
  expect(JSON.parse(stdout).operations.map(({ path }) => path)).toEqual(['/café', '/thé']);
});

test('a file in Latin-1 is refused with its line, whichever it is', async () => {
  const latin = (name) => folderWith({ ...FILES, 'secret.txt': SECRET, [name]: Buffer.from(FILES[name], 'latin1') });
  const policyIn = (cwd) => loadPolicy(join(cwd, 'gatechain.yaml'));
  await expect(createGate(await policyIn(latin('mes données/htpasswd')), { logger: false })).rejects.toThrow(
    /htpasswd is not UTF-8 text: see line 2/,
  );
  expect((await openGate(await policyIn(latin('mes données/open.txt')))).logs[0].reason).toMatch(
    /open.txt is not UTF-8 text: see line 2/,
  );
  expect((await runCli(['audit', '--openapi', 'api.yaml'], { cwd: latin('api.yaml') })).stderr).toMatch(
    /api.yaml is not UTF-8 text: see line 1/,
  );
});

test.each([
  ['chains:\n  rules:\n    access: permitall()', /yaml:3.*Did you mean "permitAll"/s],
  ['chains:\n  rules:\n    - { access: denyAll, match: [] }', /yaml:3.*`match` is empty/s],
  ['chains:\n  rules:\n    - { access: denyAll, match: "" }', /yaml:3.*empty/s],
  ['{ "chains": [],\n "chains": [] }', /yaml:2.*given twice/s],
  ['mechanisms:\n  a: { type: apiKey, keys: { b: { key: 0123 } } }', /yaml:2.*must be text/s],
])('%j is ambiguous, and refused', async (text, message) => {
  await expect(loadYaml(text)).rejects.toThrow(message);
});

test('a PEM whose line breaks are spelled out in a variable works', async () => {
  const text =
    'mechanisms: { a: { type: jwt, issuer: tests, audience: shop, publicKey: "${KEY}" } }\nchains: { authenticate: a, rules: { access: authenticated } }';
  const { decide } = await openGate(await loadYaml(text, { KEY: PEM.replaceAll('\n', '\\n') }));
  expect((await decide('GET /', bearer(await sign({}, privateKey, { alg: 'ES256' })))).outcome).toBe('allow');
});
