import { expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { admin, ann, withRules } from '../support/callers.js';
import { docExample, folderWith, loadYaml } from '../support/files.js';
import { HOSTS, openGate, serve } from '../support/hosts.js';
import { bearer } from '../support/http.js';
import { runCli } from '../support/processes.js';
import { SECRET, sign } from '../support/tokens.js';

async function logOf(policy, requests) {
  const { decide, logs } = await openGate(policy);
  for (const request of requests) await decide(...request);
  return logs.map((line) => `${JSON.stringify(line)}\n`).join('');
}

const REQUESTS = [
  ['GET /orders/1', ann],
  ['GET /orders/22', admin],
  ['HEAD /orders/333', ann],
  ['POST /orders/3f2504e0-4f89-11d3-9a0c-0305e82c3301/lines/4', admin],
  ['GET /caf%C3%A9'],
  ['GET /**'],
  ['GET /a/:id/b,%20{c}/100%25/"/${HOME}'],
  ['GET /admin/a', ann],
];
const ADMIN_RULE = { match: '/admin/**', access: { role: 'ADMIN' } };

test('the rules that it prints admit the logged requests, and no pattern comes from a client', async () => {
  const input = await logOf(withRules(ADMIN_RULE, {}, { mode: 'report' }), REQUESTS);
  const { code, stdout } = await runCli(['report', '-', '--json'], { input });
  const { requests, groups } = JSON.parse(stdout);
  expect([code, requests]).toEqual([0, 8]);
  expect(groups).toMatchObject([
    { code: 'no_rule', rule: null, requests: 7 },
    { code: 'forbidden', rule: 0, requests: 1 },
  ]);
  const lines = groups[0].routes.map(({ add }) => add);
  expect(parse(lines.join('\n')).slice(0, 2)).toEqual([
    { match: 'GET /orders/{id}', access: 'authenticated' },
    { match: 'POST /orders/{id}/lines/{id2}', access: { role: 'ADMIN' } },
  ]);
  const { chains } = await loadYaml(`chains:\n  rules:\n${lines.map((line) => `    ${line}\n`).join('')}`);
  const { decide } = await openGate(withRules(chains.rules));
  for (const request of REQUESTS.slice(0, -1)) expect((await decide(...request)).code, request[0]).toBe(null);
  expect((await decide('GET /other')).code).toBe('no_rule');
});

test('it never suggests permitAll for callers that it knows nothing about', async () => {
  const policy = withRules(ADMIN_RULE, { match: ['/admin/**', '/a'] }, { mode: 'report' });
  const input = await logOf(policy, [['GET /a', bearer('a.b.c')], ['GET /b']]);
  const { stdout } = await runCli(['report', '-'], { input });
  expect(stdout.match(/access: \w+/g)).toEqual(['access: authenticated', 'access: authenticated']);
});

test('it reads lines with a prefix, UTF-16 and several files, and skips other lines', async () => {
  const log = await logOf({ mode: 'report', chains: [] }, [['GET /a;v=1']]);
  const cwd = folderWith({
    'compose.log': `starting\n{ would refuse\napp-1  | ${log.replace('\n', '\r\n')}`,
    'windows.log': Buffer.from(`\ufeff${log.replace('"msg"', '"message"')}`, 'utf16le'),
  });
  const { stdout, stderr } = await runCli(['report', 'compose.log', 'windows.log'], { cwd });
  expect(stderr).toContain('1 line with "would refuse" cannot be read');
  expect(stdout).toContain('2 requests would have been refused');
  expect(stdout).toContain('allow: semicolon }');
});

test('a file that is missing or is no JSON log is an error, not an all-clear', async () => {
  const cwd = folderWith({ 'text.log': 'WARN would refuse GET /a\n' });
  expect(await runCli(['report', 'none.log'], { cwd })).toMatchObject({ code: 2, stderr: /none.log cannot be read/ });
  expect(await runCli(['report', 'text.log'], { cwd })).toMatchObject({ code: 2, stderr: /no line is JSON/ });
});

test('the manual shows what its policy logs and explains', async () => {
  const yaml = docExample('report-mode');
  const env = { JWT_SECRET: SECRET };
  const ann = bearer(await sign({ sub: 'ann', iss: 'https://id.example.com', aud: 'shop' }));
  const cwd = folderWith({ 'gatechain.yaml': yaml });
  const requests = [
    ['GET /api/orders/1', ann],
    ['GET /api/orders/2', ann],
    ['GET /api/admin/users', ann],
  ];
  const { call, logs } = await serve('node', await loadYaml(yaml, env));
  for (const request of requests) await call(...request);
  await vi.waitFor(() => expect(logs.filter(({ msg }) => msg === 'answered')).toHaveLength(3));
  const input = logs.map((line) => JSON.stringify(line).replace(/"[^"]*gatechain.yaml/, '"gatechain.yaml')).join('\n');
  expect((await runCli(['report', '-'], { input })).stdout).toBe(docExample('report-mode-output'));
  const { stdout } = await runCli(['explain', 'GET', '/api/admin/users'], { cwd });
  expect(stdout).toMatch(/\nallow: .*\n.*mode: enforce, it is\nchallenge 401 unauthenticated/);
});

test.each(['GET /docs/', 'GET /Docs', 'GET /Docs/A/', 'GET /a%20b/', 'GET /orders/1/'])(
  'the rule that it prints for %s is enough',
  async (line) => {
    const input = await logOf(withRules(ADMIN_RULE, {}, { mode: 'report' }), [[line, ann]]);
    const { groups } = JSON.parse((await runCli(['report', '-', '--json'], { input })).stdout);
    const { decide } = await openGate(withRules(parse(groups[0].routes[0].add)));
    expect((await decide(line, ann)).code).toBe(null);
  },
);

test('lines that it recognizes but cannot read are an error, not an all-clear', async () => {
  const log = await logOf({ mode: 'report', chains: [] }, [['GET /a']]);
  for (const input of [JSON.stringify({ log, stream: 'stderr' }), '{"msg":"listening"}\n} would refuse\n']) {
    const { code, stderr } = await runCli(['report', '-'], { input });
    expect([code, stderr]).toEqual([2, expect.stringContaining('1 line with "would refuse"')]);
  }
});

test('it says that permitAll rests only on who asked', async () => {
  const input = await logOf(withRules(ADMIN_RULE, {}, { mode: 'report' }), [['GET /account'], ['GET /account', ann]]);
  expect((await runCli(['report', '-'], { input })).stdout).toMatch(/permitAll } # only if it is public/);
});

/** Sends each request to an application that answers with the given status, and returns the gate's log. */
async function logOfAnswers(host, requests) {
  const handler = (req, res) => res.writeHead(Number(req.headers['x-status'])).end();
  const { call, logs } = await serve(host, withRules(ADMIN_RULE, {}, { mode: 'report' }), { handler });
  for (const [line, status, caller] of requests) await call(line, { ...caller, 'x-status': String(status) });
  await vi.waitFor(() => expect(logs.filter(({ msg }) => msg === 'answered')).toHaveLength(requests.length));
  return logs.map((line) => `${JSON.stringify(line)}\n`).join('');
}

test.each(HOSTS)("in %s, the log has the application's status", async (host) => {
  const [refusal, answer] = (await logOfAnswers(host, [['GET /a', 404]]))
    .trim()
    .split('\n')
    .slice(-2)
    .map((line) => JSON.parse(line));
  expect(answer).toMatchObject({ msg: 'answered', status: 404, path: '/a', requestId: refusal.requestId });
});

test('it suggests no rule for callers whom the application has refused', async () => {
  const input = await logOfAnswers('express4', [
    ...[302, 401, 403, 404].map((status) => [`GET /s${status}`, status]),
    ['GET /cached', 304],
    ['GET /posts/1', 200],
    ['GET /posts/2', 404],
    ['GET /token', 200],
    ['GET /token', 401],
    ['GET /account', 302],
    ['GET /account', 200, ann],
    ['GET /staff', 403, ann],
    ['GET /staff', 200, admin],
    ['GET /shut', 403, ann],
  ]);
  const { requests, groups } = JSON.parse((await runCli(['report', '-', '--json'], { input })).stdout);
  expect(requests).toBe(14);
  expect(parse(groups[0].routes.flatMap(({ add }) => add ?? []).join('\n'))).toEqual([
    { match: 'GET /posts/{id}', access: 'permitAll' },
    { match: 'GET /account', access: 'authenticated' },
    { match: 'GET /staff', access: { role: 'ADMIN' } },
    { match: 'GET /cached', access: 'permitAll' },
  ]);
  expect(groups[0].routes[2].statuses).toEqual({ anonymous: { 302: 1 }, withCredentials: { 200: 1 } });
  expect((await runCli(['report', '-'], { input })).stdout).toContain(
    'GET /account  (1 anonymous)  answered 302 to anonymous callers, 200 to others\n',
  );
});

test('it offers no line that overrides a rule, and names the routes that only the rule would close', async () => {
  const input = await logOfAnswers('express4', [
    ['GET /admin', 403, ann],
    ['GET /admin/export', 200, ann],
    ['GET /admin', 302],
  ]);
  const { stdout } = await runCli(['report', '-'], { input });
  expect(stdout).not.toContain('match:');
  expect(stdout.match(/Change it only if they should get in/g)).toHaveLength(2);
  expect(stdout.match(/The application served .*/g)).toEqual([expect.stringMatching(/: GET \/admin\/export$/)]);
  const { groups } = JSON.parse((await runCli(['report', '-', '--json'], { input })).stdout);
  expect(groups.flatMap(({ routes }) => routes.map(({ add }) => add))).toEqual([null, null, null]);
});
