import { describe, expect, test } from 'vitest';
import { folderWith, outsideData } from '../support/files.js';
import { echo, openGate } from '../support/hosts.js';
import { bearer, listen, send } from '../support/http.js';
import { startServe } from '../support/processes.js';
import { secretJwt, sign } from '../support/tokens.js';

const paths = { case: 'sensitive', trailingSlash: 'significant' };
const cases = outsideData('pattern-cases.json');
const tables = outsideData('rule-tables.json');

test.runIf(cases)("patterns match as Spring's do", async () => {
  expect(cases).toHaveLength(137);
  for (const [pattern, path, matches] of cases) {
    const { decide } = await openGate({ paths, chains: { rules: { match: pattern, access: 'permitAll' } } });
    expect((await decide(`GET ${path}`)).code, `${pattern} on ${path}`).toBe(matches ? null : 'no_rule');
  }
});

describe.runIf(tables)("real applications' rule tables", () => {
  // Two of the tables hold rules that never apply.
  const checks = { 'unreachable-rule': 'off', 'unreachable-pattern': 'off' };
  const policyOf = ({ rules }) => ({
    checks,
    paths,
    mechanisms: { sso: secretJwt },
    chains: [{ authenticate: 'sso', rules }],
  });

  test('every request finds the rule that Spring finds', async () => {
    expect(tables.flatMap(({ requests }) => requests)).toHaveLength(900);
    for (const table of tables) {
      const { gate } = await openGate(policyOf(table));
      const found = table.requests.map(([method, url]) => [method, url, gate.explain({ method, url }).rule]);
      expect(found, table.name).toEqual(table.requests);
    }
  });

  test.each(tables ?? [])('the gateway serves $name', async (table) => {
    const upstream = await listen(echo);
    const policy = { ...policyOf(table), gateway: { upstreams: [{ url: upstream.url }] } };
    const cwd = folderWith({ 'policy.json': JSON.stringify(policy, null, 2) });
    const { port } = await startServe({ cwd }, ['-c', 'policy.json', '--listen', '127.0.0.1:0']);
    const member = bearer(await sign());

    for (const [method, path, index] of table.requests) {
      const access = table.rules[index]?.access;
      const entitled = bearer(await sign({ roles: access?.anyRole, authorities: access?.anyAuthority }));
      const answers = await Promise.all(
        [{}, member, entitled].map((headers) => send(port, `${method} ${path}`, headers)),
      );
      const expected = { permitAll: [200, 200, 200], authenticated: [401, 200, 200], undefined: [403, 403, 403] }[
        access
      ] ?? [401, 403, 200];
      expect(
        answers.map(({ status }) => status),
        `${method} ${path}`,
      ).toEqual(expected);
    }
  });
});
