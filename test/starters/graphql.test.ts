import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { codeBlocks, ROOT } from '../support/files.js';
import { bearer, freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { installStarter } from '../support/starters.js';
import { startIssuer } from '../support/tokens.js';

const STARTER = 'examples/starters/graphql';
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const PAGE = read('docs/guides/frameworks/graphql.md');

let cwd = '';
beforeAll(async () => {
  cwd = await installStarter(STARTER);
});

async function start() {
  const [port, issuer] = [await freePort(), await startIssuer()];
  const env = { NODE_ENV: 'production', PORT: String(port), ISSUER: issuer.url };
  const { output } = startNode(['app.js'], { cwd, env });
  await vi.waitFor(() => send(port, 'GET /'), 20_000);
  async function ask(query, claims = undefined, accept = 'application/json') {
    const headers = { 'content-type': 'application/json', accept, ...(claims && bearer(await issuer.token(claims))) };
    return send(port, 'POST /graphql', headers, JSON.stringify({ query }));
  }
  return { ask, output };
}

const refused = (field, code) => ({ data: { [field]: null }, errors: [{ path: [field], extensions: { code } }] });

test.each(['app.js', 'gatechain.yaml'])("the manual shows the starter's %s", (name) => {
  expect(PAGE).toContain(read(`${STARTER}/${name}`));
});

test('a refusal in a resolver is an error with a code, beside the other fields', async () => {
  const { ask, output } = await start();
  const [ann, admin] = [{ sub: 'ann' }, { sub: 'root', roles: ['ADMIN'] }];
  expect(await ask('{ greeting me }')).toMatchObject({ status: 200, json: JSON.parse(codeBlocks(PAGE, 'json')[0]) });
  expect((await ask('{ orders(owner: "ann") }', ann)).json).toEqual({ data: { orders: ['Tea for ann'] } });
  expect((await ask('{ orders(owner: "bob") }', ann)).json).toMatchObject(refused('orders', 'FORBIDDEN'));
  expect((await ask('{ orders(owner: "bob") }')).json).toMatchObject(refused('orders', 'UNAUTHENTICATED'));
  expect((await ask('mutation { closeShop }', admin)).json).toEqual({ data: { closeShop: true } });
  const { json, text } = await ask('mutation { closeShop }', ann);
  expect(json).toMatchObject(refused('closeShop', 'FORBIDDEN'));
  expect(text).not.toContain('ADMIN');

  expect((await ask('subscription { sales }', admin, 'text/event-stream')).text).toContain('{"sales":7}');
  expect(await ask('subscription { sales }', ann, 'text/event-stream')).toMatchObject({
    status: 200,
    text: expect.stringContaining('{"code":"FORBIDDEN"}'),
  });
  expect(await ask('{ greeting }', { exp: 1 })).toMatchObject({ status: 401, json: { code: 'invalid_credentials' } });
  // The gate logs each refusal. Yoga would add a stack trace for an error that it masks.
  expect(output.stderr).toContain('role ADMIN');
  expect(output.stderr).not.toContain('AccessDeniedError');
});

test('callers at the same time each get their own principal, also with a body that arrives in parts', async () => {
  const { ask } = await start();
  const names = Array.from({ length: 20 }, (_, index) => `user${index}`);
  const answers = await Promise.all(names.map((sub) => ask(`{ me }${' '.repeat(200_000)}`, { sub })));
  expect(answers.map(({ json }) => json.data.me)).toEqual(names);
});
