import { createGate, PolicyError } from 'gatechain';
import { describe, expect, test, vi } from 'vitest';
import { check } from '../../src/analysis/check/check.js';
import { compilePlan } from '../../src/pipeline/plan.js';
import { explainWith, findingsOf, LOGIN, open, role, shut, withRules } from '../support/analysis.js';
import { outsideData } from '../support/files.js';
import { secretJwt } from '../support/tokens.js';

const brief = (findings) =>
  findings.map(({ severity, code, rule }) => [severity, code, rule].filter((part) => part !== null).join(' '));
const never = () => {
  throw new Error('the analysis must not call this');
};

describe('the last rule', () => {
  test.each([
    ['is shadowed by a catch-all', [open('/**')], '/a'],
    ['is shadowed by several together', [open('GET /a/**'), open({ path: '/a/**', except: 'GET /**' })], '/a/b'],
    ['is shadowed level by level', [open('/a'), open('/a/*'), open('/a/*/*/**')], '/a/**'],
    ['is shadowed by a regex', [open({ regex: '/v[0-9]+/.*' })], '/v{n:1|22}/a'],
    ['is a regex that a pattern shadows', [open('/**/*.js')], { regex: '/[a-z]+/app\\.js' }],
    ['is shadowed by host', [open({ host: '*.example.com' })], { host: 'a*.b.example.com', path: '/a' }],
    [
      'is shadowed by a header and its absence',
      [open({ header: { 'X-A': true } }), open({ header: { 'x-a': false } })],
      '/a',
    ],
    ['is shadowed by a query', [open({ query: { v: '1*' } })], { query: { v: '12*3' } }],
    ['is shadowed by accept', [open({ accept: 'text/*' })], { accept: 'text/html' }],
    [
      'is shadowed by two halves of a range',
      [open({ ip: '10.0.0.0/9' }), open({ ip: '10.128.0.0/9' })],
      { ip: '10.0.0.0/8' },
    ],
    ['is shadowed by port', [open({ port: [1, 2] })], { port: 2 }],
    ['asks for HEAD after GET', [open('GET /a')], 'HEAD /a'],
    ['is shadowed whatever its function says', [open('/a')], { path: '/a', test: never }],
  ])('%s', (_how, earlier, match) => {
    const policy = withRules([...earlier, role(match)], { checks: { 'shallow-wildcard': 'off' } });
    const findings = findingsOf(policy);
    expect(brief(findings)).toEqual([`error unreachable-rule ${earlier.length}`]);
    expect(explainWith(policy, findings[0].example).outcome).toBe('allow');
  });

  test.each([
    ['has other methods', [open('GET,POST,PUT,PATCH,DELETE,OPTIONS /a')], '/a'],
    ['has the bare prefix', [open('/a/*/**')], '/a/**'],
    ['differs in case', [open('/a/**')], '/A/b'],
    ['is found once a slash is dropped', [open('/a/*')], '/a/'],
    ['is found while an escape stays', [open('/a-b')], '/a%252Db'],
    ['has one address more', [open({ ip: '10.0.0.0/9' })], { ip: '10.0.0.0/8' }],
    ['has a tab in a header', [], { header: { 'X-A': 'a\tb' } }],
    ['has IPv6', [open({ ip: '0.0.0.0/0' })], '/a'],
    ['has other characters', [open({ regex: '/[ -~]*' })], '/{x}'],
    ['follows a function', [open({ test: never })], '/a'],
    ['follows the same function', [open({ test: never })], { test: never }],
    ['follows the opposite of a function', [open({ except: { test: never } })], '/a'],
  ])('is reachable when it %s', (_how, earlier, match) => {
    expect(findingsOf(withRules([...earlier, role(match)]))).toEqual([]);
  });

  test.each([
    ['the firewall refuses its paths', '/a;b'],
    ['its regex lacks the first slash', { regex: 'admin.*' }],
    ['only dot segments match it', { regex: '/a/\\.\\.?' }],
    ['it excludes itself', { path: '/a/b', except: '/a/**' }],
    ['it tests a header that is removed', { header: { 'X-Original-URL': true } }],
  ])('is an error when %s', (_how, match) => {
    expect(findingsOf(withRules([role(match)]))).toMatchObject([
      { code: 'unreachable-rule', severity: 'error', message: expect.stringContaining('no request') },
    ]);
  });
});

test('an oddity counts where the firewall allows it', () => {
  const policy = withRules([role('/p/a%2Fb'), role('/q/a%2Fb')], {
    firewall: { match: '/p/**', allow: 'encodedSlash' },
  });
  expect(brief(findingsOf(policy))).toEqual(['error unreachable-rule 1']);
});

test('a rule that only another reading of an odd path finds is not called dead', () => {
  const firewall = { match: '/p/*', allow: ['encodedSlash', 'semicolon'] };
  const policy = withRules([shut('/p/*/*;*'), open('/**')], { firewall });
  expect([explainWith(policy, { method: 'GET', url: '/p/a%2Fb;c' }).rule, findingsOf(policy)]).toEqual([0, []]);
});

test('a header that is set from an unset variable may be anything', () => {
  const filters = { f: { type: 'requestHeaders', set: { 'X-A': '${UNSET}' } } };
  expect(findingsOf(withRules([open({ header: { 'X-A': 'yes' } }), LOGIN], { filters }, { filters: 'f' }))).toEqual([]);
});

test('rules see the headers that filters leave', () => {
  const filters = { strip: { type: 'requestHeaders', remove: 'X-Debug', except: '/dev/**' } };
  const rules = [
    open({ path: '/dev/a', header: { 'X-Debug': true } }),
    open({ path: '/a', header: { 'X-Debug': true } }),
    LOGIN,
  ];
  expect(brief(findingsOf(withRules(rules, { filters }, { filters: 'strip' })))).toEqual(['error unreachable-rule 1']);
});

test('a dead rule is a warning only when nothing goes wrong', () => {
  const severity = (...args) => brief(findingsOf(withRules(...args)));
  expect(severity([role('/a/**'), { match: '/a/b', access: { anyRole: ['ADMIN'] } }])).toEqual([
    'warn unreachable-rule 1',
  ]);
  expect(severity([open('/**'), { access: 'denyAll' }])).toEqual(['warn unreachable-rule 1']);
  expect(severity([open('/**'), shut('/**')])).toEqual(['error unreachable-rule 1']);
  expect(severity([open('/css/a')], { ignore: '/css/**' })).toEqual(['warn unreachable-rule 0']);
  expect(severity([open('/a/b'), role('/a/c'), role('/a/{x:b|c}')])).toEqual(['error unreachable-rule 2']);
  const [locked] = findingsOf(withRules([LOGIN, open('/login')]));
  expect([locked.severity, locked.message]).toEqual([
    'error',
    expect.stringContaining('GET /login is refused to an anonymous caller'),
  ]);
});

test('a rule that is outside its chain, or behind another, says so', () => {
  const chains = [
    { name: 'docs', match: '/api/docs/**', rules: [{ access: 'permitAll' }] },
    {
      name: 'api',
      match: '/api/**',
      authenticate: 'sso',
      rules: [role('/admin/**'), role('/api/docs/private'), LOGIN],
    },
  ];
  expect(findingsOf({ mechanisms: { sso: secretJwt }, chains })).toMatchObject([
    {
      chain: 'api',
      rule: 0,
      severity: 'error',
      message: expect.stringContaining('chain api (chains[1]) matches none of its requests'),
    },
    {
      chain: 'api',
      rule: 1,
      example: { url: '/api/docs/private' },
      fix: expect.stringContaining('Move it into chain docs'),
    },
  ]);
});

test('no-mechanism finds a login that the chain or skip rules out', () => {
  const mechanisms = { sso: secretJwt, keys: { type: 'apiKey', keys: {} } };
  const rules = [
    { match: '/a', access: 'authenticated', credentials: 'skip' },
    { match: '/b', access: { via: 'keys' } },
    { match: '/c', access: { any: [{ via: 'keys' }, { ip: '10.0.0.0/8' }] } },
    { match: '/d', access: never, credentials: 'skip' },
    shut('/e'),
  ];
  const chains = [
    { match: '/x/**', rules: role('/x/a') },
    { authenticate: 'sso', rules },
  ];
  expect(brief(findingsOf({ mechanisms, chains }))).toEqual([
    'error no-mechanism 0',
    'error no-mechanism 0',
    'error no-mechanism 1',
    'warn unused',
  ]);
});

test('shallow-wildcard finds deeper paths that fall to a laxer rule, and no others', () => {
  const [finding] = findingsOf(withRules([role('/admin/*'), LOGIN]));
  expect(finding).toMatchObject({
    code: 'shallow-wildcard',
    severity: 'warn',
    example: { url: '/admin/a/a/a' },
    fix: 'Write /admin/** to guard every level.',
  });
  expect(findingsOf(withRules([role('/admin/*'), shut('/**')]))).toEqual([]);
  expect(findingsOf(withRules([role('/admin/*'), open('/admin/*/help')]))).toEqual([]);
  expect(findingsOf(withRules([role('/admin/*'), role('/admin/**'), LOGIN]))).toEqual([]);
  const chains = [{ match: '/api/*', authenticate: 'sso', rules: LOGIN }, { rules: open('/**') }];
  expect(brief(findingsOf({ mechanisms: { sso: secretJwt }, chains }))).toEqual(['warn shallow-wildcard 0']);
});

test('ignore may take paths from a catch-all, but not from a guarded chain or rule, unremarked', () => {
  const ignore = '/**/*.css';
  expect(findingsOf(withRules([open('/a/**'), role('/admin/users'), LOGIN], { ignore }))).toEqual([]);
  expect(brief(findingsOf(withRules([LOGIN], { ignore }, { match: '/api/**' })))).toEqual(['warn ignore-overlap 0']);
});

test('unused parts are named', () => {
  const more = { filters: { f: { type: 'log' } }, directories: { d: { type: 'static', users: {} } } };
  expect(findingsOf(withRules([LOGIN], more)).map(({ key }) => key)).toEqual(['filters.f', 'directories.d']);
});

test('an example has what it takes to reach its rule', () => {
  const filters = { country: { type: 'requireHeader', name: 'X-Country', oneOf: 'US' } };
  const policy = withRules(
    [open('/a/**'), role({ path: '/a/é ?', method: 'PUT', query: { 'q&': 'a b' } })],
    { filters },
    { filters: 'country', requireHttps: true },
  );
  const [{ example }] = findingsOf(policy);
  expect(example).toEqual({
    method: 'PUT',
    url: 'https://localhost/a/%C3%A9%20a?q%26=a+b',
    headers: { 'x-country': 'US' },
  });
  expect(explainWith(policy, example).outcome).toBe('allow');
});

test('twenty /**/name/** rules are decided', () => {
  const names = Array.from({ length: 20 }, (_, n) => role(`/**/name${n}/**`, `R${n}`));
  expect(brief(findingsOf(withRules([...names, open('/**/name7/**/x'), LOGIN])))).toEqual([
    'error unreachable-rule 20',
  ]);
});

test('past the size limit the answer is undecided, and the other rules are still checked', () => {
  const tail = (letter) => ({ regex: `/[ab]*${letter}[ab]{24}` });
  const policy = withRules([
    open(tail('a')),
    open(tail('b')),
    role({ regex: '/[ab]{25,}' }),
    open('/x/**'),
    role('/x/y'),
  ]);
  expect(brief(findingsOf(policy))).toEqual(['warn undecided 2', 'error unreachable-rule 4']);
});

describe("a mechanism's endpoints", () => {
  const endpoints = [
    { method: 'POST', path: '/login', purpose: 'login endpoint', servedBy: 'mechanism' },
    { method: 'GET', path: '/signin', purpose: 'login page', servedBy: 'application' },
  ];
  function findings(policy) {
    const mechanisms = new Map([['web', { name: 'web', credentialSources: [], endpoints, authenticate: never }]]);
    return check({ policy, plan: compilePlan(policy, { mechanisms, filters: new Map(), lists: new Map() }) });
  }
  const site = { name: 'site', authenticate: 'web', rules: [open('/signin'), LOGIN] };

  test('are fine in a chain that lists it', () => {
    expect(findings({ chains: { ...site, match: { host: 'shop.example' } } })).toEqual([]);
  });

  test('must not fall to another chain or to ignore', () => {
    const example = { method: 'POST', url: '/login' };
    expect(findings({ chains: [{ name: 'api', match: 'POST /**', rules: [] }, site] })).toMatchObject([
      { code: 'unreachable-endpoint', severity: 'error', example },
    ]);
    expect(findings({ ignore: '/login', chains: site })).toMatchObject([
      { example, message: expect.stringContaining('POST /login is ignored') },
    ]);
  });

  test('must not need the login that they start', () => {
    expect(findings({ chains: { ...site, rules: [LOGIN] } })).toMatchObject([
      {
        code: 'redirect-loop',
        severity: 'error',
        rule: 0,
        message: expect.stringContaining('GET /signin → log in → GET /signin'),
      },
    ]);
  });
});

describe('a finding that rests on an expression needing a login', () => {
  const byName = { when: 'principal.name == "ann"' };
  const withPage = (rules) => ({
    directories: { staff: { type: 'static', users: {} } },
    mechanisms: { web: { type: 'form', directories: 'staff', page: true } },
    chains: { authenticate: 'web', rules },
  });

  test.each([
    ['no-mechanism', { chains: { rules: { access: byName } } }],
    ['no-mechanism', withRules([{ access: byName, credentials: 'skip' }])],
    ['unreachable-endpoint', withPage({ match: { header: { 'X-A': '1' } }, access: byName })],
  ])('is a warning, and the gate starts: %s', async (code, policy) => {
    expect(findingsOf(policy)).toMatchObject([{ code, severity: 'warn' }]);
    await (await createGate(policy, { logger: false })).close();
  });

  test('stays an error where the rule needs a login anyway', () => {
    const rules = [{ match: '/a', access: byName }, { access: { ...byName, role: 'A' } }];
    expect(brief(findingsOf({ chains: { rules } }))).toEqual(['warn no-mechanism 0', 'error no-mechanism 1']);
  });
});

describe('createGate', () => {
  const rules = [open('/**'), role('/admin')];

  test('rejects with every finding when one is an error, and starts nothing', async () => {
    const policy = withRules(rules, {
      mechanisms: { sso: { type: 'custom', module: './missing.js' } },
      filters: { f: { type: 'log' } },
    });
    const error = await createGate(policy).catch((thrown) => thrown);
    expect([error instanceof PolicyError, brief(error.findings)]).toEqual([
      true,
      ['error unreachable-rule 1', 'warn unused'],
    ]);
  });

  test('follows `checks`', async () => {
    const logger = { warn: vi.fn() };
    await createGate(withRules(rules, { checks: { 'unreachable-rule': 'off' } }), { logger, warnings: true });
    expect(logger.warn).not.toHaveBeenCalled();
    await createGate(withRules(rules, { checks: { 'unreachable-rule': 'warn' } }), { logger, warnings: true });
    expect(logger.warn.mock.calls).toMatchObject([[{ code: 'unreachable-rule' }, 'policy']]);
    await expect(
      createGate(withRules([role('/a/*'), LOGIN], { checks: { 'shallow-wildcard': 'error' } })),
    ).rejects.toThrow(/one level only/);
    await expect(createGate({ checks: { 'unreachable-rules': 'off' } })).rejects.toThrow(
      /Did you mean "unreachable-rule"/,
    );
  });
});

const tables = outsideData('rule-tables.json');

describe.runIf(tables).each([{}, { case: 'sensitive', trailingSlash: 'significant' }])(
  "real applications' rule tables, with paths %j",
  (paths) => {
    test.each(tables ?? [])(
      '$name has exactly its listed dead rules',
      ({ rules, unreachableRules, rulesWithLostPatterns }) => {
        const policy = withRules(rules, { paths });
        const findings = findingsOf(policy);
        const rulesWith = (...wanted) => [
          ...new Set(
            findings
              .filter((finding) => wanted.every((word) => Object.values(finding).includes(word)))
              .map(({ rule }) => rule),
          ),
        ];
        expect(rulesWith('unreachable-rule')).toEqual(unreachableRules);
        expect(rulesWith('unreachable-pattern', 'error')).toEqual(rulesWithLostPatterns);
        expect(rulesWith('undecided')).toEqual([]);
        for (const { example, rule } of findings) expect(explainWith(policy, example).rule).not.toBe(rule);
      },
    );
  },
);
