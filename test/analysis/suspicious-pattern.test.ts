import { expect, test } from 'vitest';
import { findingsOf, open, shut, withRules } from '../support/analysis.js';
import { loadYaml, outsideData } from '../support/files.js';
import { openGate } from '../support/hosts.js';

const suspicious = (policy) => findingsOf(policy).filter(({ code }) => code === 'suspicious-pattern');
const denying = (match, more = {}) => withRules([shut(match), { access: 'permitAll' }], more);

test.each([
  ['/admin/**,', 'U+002C', '/admin/**'],
  ['GET,POST /admin/**;', 'U+003B', 'GET,POST /admin/**'],
  ['/admin.', 'U+002E', '/admin'],
  ['/admin/**./a', 'U+002E', '/admin/**/a'],
  ['/admin/**",', 'U+0022', '/admin/**'],
  ["/admin/'**'", 'U+0027', '/admin/**'],
  ['/admin/**\u201d', 'U+201D', '/admin/**'],
  ['/admin/{id}`', 'U+0060', '/admin/{id}'],
  ['/admin/**)', 'U+0029', '/admin/**'],
  ['/a(1)).', 'U+0029', '/a(1)'],
  ['/a/* *', 'U+0020', '/a/*'],
  ['/a/**,*', 'U+002C', '/a/**'],
  ['/admin/ **', 'U+0020', '/admin/**'],
  ['/admin/\u00a0users', 'U+00A0', '/admin/users'],
  ['/my\u00a0files', 'U+00A0', '/my files'],
  ['/admin\uff0f**', 'U+FF0F', '/admin/**'],
  ['/admin\u2215a', 'U+2215', '/admin/a'],
  ['/admin/\uff0a\u2217', 'U+FF0A', '/admin/**'],
  ['/sign\u2013up', 'U+2013', '/sign-up'],
  ['/{id:[0\u20139]+}', 'U+2013', '/{id:[0-9]+}'],
  ['/admin/**\u200b', 'U+200B', '/admin/**'],
  ['/ad\u00admin', 'U+00AD', '/admin'],
  ['/admin\ufe0f', 'U+FE0F', '/admin'],
  ['/admin,\u{e0041}', 'U+E0041', '/admin'],
  ['/cafe\u0301/**', 'U+0301', '/caf\u00e9/**'],
  ['/\u1112\u1161', 'U+1161', '/\ud558'],
  ['/keys**', '**', '/keys/**'],
  ['/**.js', '**', '/**/*.js'],
  ['/a/***', '**', '/a/**'],
  ['/a**b', '**', '/a*b'],
  ['/{id}**', '**', '/{id}/**'],
])('%j draws a warning that names %s, and its fix draws none', (pattern, named, corrected) => {
  const found = suspicious(denying(pattern));
  expect(found).toMatchObject([{ severity: 'warn', rule: 0, message: expect.stringContaining(named) }]);
  expect(/^Write (.*?)\.( |$)/.exec(found[0].fix)?.[1]).toBe(corrected);
  expect(suspicious(denying(corrected))).toEqual([]);
});

test('a correction that would be refused is not offered', () => {
  expect(suspicious(denying('/a/\uff0fb'))[0].fix).not.toContain('//');
});

test.each([
  '/caf\u00e9',
  '/a,b',
  '/v1.2/*.js',
  '/favicon.*',
  '/*.*',
  '/a/*;*',
  '/{id:[0-9]{1,3}}',
  '/{name:[a-z]*,.*}',
  '/{lat},{lng}',
  '/{*rest}',
  '/a(1)',
  "/users('ann')",
  '/l\u2019an',
  '/my files/**',
  '/\u30e6\u30fc\u30b6\u30fc',
  'GET, POST /a/**/b',
  '/admin/*%2C',
  '/admin%E2%80%8B',
  '/cafe%CC%81',
  '/keys%2A%2A',
])('%j draws none', (pattern) => {
  expect(suspicious(denying(pattern))).toEqual([]);
});

test('every pattern of a policy is covered, with its line', async () => {
  const text = `ignore:
  - /fine
  - /a**
firewall: { match: /b**, allow: semicolon }
gateway:
  upstreams: { match: /c**, url: "http://127.0.0.1:9000" }
lists:
  open: { type: store, within: /d** }
filters:
  log:
    type: log
    only: /e**
    except: { path: /f** }
invariants: { match: /g**, requires: authenticated }
chains:
  - match: [/**, /h**]
    requireHttps:
      except: /i**
    rules:
      - access: denyAll
        match:
          path:
            - /fine/**
            - /j**
          except:
            path: /fine/a/**
            except: GET /k**
`;
  const lines = text.split('\n').flatMap((line, index) => (/\w\*\*/.test(line) ? [String(index + 1)] : []));
  expect(suspicious(await loadYaml(text)).map(({ source }) => source.split(':').at(-1))).toEqual(lines);
});

test('the gate starts, and `checks` sets its severity', async () => {
  await openGate(denying('/admin/**\u200b'));
  expect(suspicious(denying('/admin/**\u200b'))[0].message).toContain('/admin/**<U+200B>');
  const as = (severity) => denying('/admin/**,', { checks: { 'suspicious-pattern': severity } });
  expect(suspicious(as('off'))).toEqual([]);
  await expect(openGate(as('error'))).rejects.toThrow(/suspicious-pattern/);
});

test("a list's entries are loaded, and the first few are logged", async () => {
  const entries = ['/a', '10.0.0.1', { path: '/keys**' }, ...Array.from({ length: 50 }, (_, at) => `GET /${at},`)];
  const { logs, decide } = await openGate(
    withRules([open({ list: 'open' })], { lists: { open: { type: 'custom', load: () => entries } } }),
  );
  const warnings = logs.filter(({ code }) => code === 'suspicious-pattern');
  expect(warnings).toHaveLength(10);
  expect(warnings[0]).toMatchObject({ level: 'warn', list: 'open', fix: expect.stringContaining('/keys/**') });
  expect((await decide('GET /a')).outcome).toBe('allow');
});

const tables = outsideData('rule-tables.json');

test.runIf(tables)("in real applications' rule tables, only a ** that is joined to text draws one", () => {
  for (const { rules } of tables) {
    const joined = rules.flatMap(({ match }) => match ?? []).filter((text) => /[^/]\*\*|\*\*[^/]/.test(text));
    expect(suspicious(withRules(rules))).toHaveLength(joined.length);
  }
});
