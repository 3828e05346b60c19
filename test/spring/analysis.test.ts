import { describe, expect, test } from 'vitest';
import { check } from '../../src/analysis/check/check.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { explain } from '../../src/pipeline/explain.js';
import { loadYaml } from '../support/files.js';
import {
  ANY,
  ant,
  application,
  at,
  authority,
  chain,
  either,
  ignoring,
  LEGACY,
  mvc,
  onlyIf,
  plain,
  REACTIVE,
  role,
  taking,
  unread,
} from '../support/spring-models.js';

const CLOSING = [ANY, 'authenticated'];
const summary = (app) => app.check().map(({ source, severity, code }) => `${source.split(':')[1]} ${severity} ${code}`);
const found = (version, rules, options, more) => summary(application(version, chain(rules, options), more));
const FEED = [[ant('/articles/feed', 'GET'), 'authenticated'], [ant('/articles/**', 'GET'), 'permitAll'], CLOSING];
const withCode = (text) => ({ project: { code: [{ file: 'Web.java', text }] } });
const FORM = { kind: 'formLogin', place: at(30), loginPage: '/in', permitAll: true };

describe('check', () => {
  test("a rule that never applies is reported in Spring's words", () => {
    const rules = [[ant('/shop/**'), 'permitAll'], [ant('/shop/admin/**'), role('ADMIN')], CLOSING];
    expect(application('6.2', chain(rules, { logins: [FORM] })).check()).toMatchObject([
      {
        code: 'unreachable-rule',
        severity: 'error',
        source: 'Config.java:12',
        chain: 'web',
        rule: 1,
        message:
          'This rule never applies: line 11 (matchers /shop/**, permitAll()) takes all of its requests first.\nGET /shop/admin/a is open to anyone, not only to role ADMIN.',
        fix: 'Move it above line 11.',
      },
    ]);
  });

  test('a pattern is dead only if all its spellings are', () => {
    const later = [either(mvc('/a'), mvc('/b')), role('A')];
    expect(found('5.2', [[ant('/a'), 'permitAll'], later, CLOSING], LEGACY)).toEqual([]);
    expect(found('5.2', [[mvc('/a'), 'permitAll'], later, CLOSING], LEGACY)).toEqual(['12 error unreachable-pattern']);
  });

  test('of two equal matchers, the one that Spring drops is dead', () => {
    const rules = [
      [ant('/a'), 'permitAll'],
      [either(ant('/a'), ant('/b')), role('A')],
      [ANY, 'denyAll'],
    ];
    expect(application('5.7', chain(rules, LEGACY)).check()).toMatchObject([
      {
        source: 'Config.java:11',
        code: 'unreachable-rule',
        message: expect.stringContaining('Spring keeps the later access'),
      },
    ]);
    expect(found('6.2', rules)).toEqual(['12 error unreachable-pattern']);
  });

  test('a call in a loop is not called dead while one of its rules applies', () => {
    const looped = chain([[ant('/a/**'), 'permitAll'], [ant('/a/b'), role('A')], CLOSING]);
    looped.rules[1].place = at(11);
    expect(summary(application('6.2', looped))).toEqual(['11 error unreachable-pattern']);
  });

  test('a dead rule is found whatever the version is', () => {
    expect(found(null, [[ant('/a/**'), 'permitAll'], [ant('/a/b'), role('A')], CLOSING], LEGACY)).toEqual([
      '10 warn undecided',
      '12 error unreachable-rule',
    ]);
  });

  test('a closing authenticated() that never applies is no error', () => {
    expect(found('6.2', [[ant('/**'), 'permitAll'], CLOSING])).toEqual(['12 warn unreachable-rule']);
  });

  test('nothing that was not read, no login and no dispatcher type makes a rule dead', () => {
    const shared = unread('PREFIX');
    const rules = [
      [shared, 'permitAll'],
      [shared, role('A')],
      [onlyIf(ant('/a/**'), 'open'), 'permitAll'],
      [ant('/a/b'), role('A')],
      [ant('/in', 'POST'), 'permitAll'],
      [{ kind: 'regex', pattern: '/r/[0-9]+' }, 'permitAll'],
      [ant('/r/1'), role('A')],
      [{ kind: 'dispatch', types: ['ERROR'] }, 'permitAll'],
      [{ kind: 'dispatch', types: ['REQUEST'] }, role('A')],
      CLOSING,
    ];
    expect(found('6.2', rules, { logins: [FORM] })).toEqual(['90 warn undecided', '90 warn undecided']);
  });

  test('a chain that never applies is told about @Order', () => {
    const chains = [
      chain([CLOSING], { order: 1 }),
      chain([CLOSING], { name: 'api', order: 2, place: at(20), ...taking('/api/**') }),
    ];
    expect(application('6.2', chains).check()).toMatchObject([
      { code: 'unreachable-chain', fix: expect.stringMatching(/@Order.*securityMatcher/) },
    ]);
  });

  test('uncovered-request', () => {
    const rules = [[ant('/admin/**'), role('A')]];
    expect(found('5.8', rules)).toEqual(['10 warn uncovered-request']);
    expect(found('6.0', rules)).toEqual([]);
    expect(found('5.8', [], { style: undefined, isUnfiltered: true })).toEqual([]);
    expect(found(null, rules)).toEqual(['10 warn undecided']);
    expect(found('5.8', [...rules, [ant('/**'), 'permitAll']])).toEqual([]);
    expect(found('5.8', [[unread('urls'), role('A')]])).toEqual(['90 warn undecided']);
    expect(found('6.0', [CLOSING], taking('/api/**'))).toEqual(['9 warn uncovered-request']);
  });

  test('open-head', () => {
    const get = [ant('/report/**', 'GET'), role('A')];
    expect(application('6.2', chain([get, CLOSING])).check()).toMatchObject([
      { code: 'open-head', source: 'Config.java:11', example: { method: 'HEAD' } },
    ]);
    expect(found('6.2', [get, [ANY, 'denyAll']])).toEqual([]);
    expect(found('6.2', [get, [ant('/report/**', 'HEAD'), role('A')], CLOSING])).toEqual([]);
    expect(found('6.2', [get, [ANY, unread('a manager')]])).toEqual(['90 warn undecided']);
  });

  describe('open-trailing-slash', () => {
    const WARNING = '11 warn open-trailing-slash';
    const OPEN = [ANY, 'permitAll'];
    const withXml = (text) => ({ project: { xml: [{ file: 'web.xml', text }] } });

    test('shows the request and the laxer rule', () => {
      expect(application('5.6', chain(FEED, LEGACY)).check()).toMatchObject([
        {
          code: 'open-trailing-slash',
          source: 'Config.java:11',
          example: { method: 'GET', url: '/articles/feed/' },
          message: expect.stringContaining('is open to anyone, by line 12'),
          fix: 'Make this rule take /articles/feed/ too.',
        },
      ]);
    });

    test.each([
      ['a capture', ant('/users/{id}'), [WARNING]],
      ['a regex', { kind: 'regex', pattern: '/admin' }, [WARNING]],
      ['an MVC matcher', mvc('/a'), []],
      ['both spellings', either(ant('/a'), ant('/a/')), []],
      ['every level', ant('/a/**'), []],
      ['only the slash', ant('/a/'), []],
    ])('%s', (_what, matcher, expected) => {
      expect(found('5.6', [[matcher, role('A')], OPEN], LEGACY)).toEqual(expected);
    });

    test("covers a chain's matcher", () => {
      const chains = [chain([[ANY, role('A')]], taking('/a')), chain([OPEN], { name: 'rest', place: at(20) })];
      expect(application('5.6', chains).check()).toMatchObject([
        { code: 'open-trailing-slash', fix: "Make the chain's matcher take /a/ too." },
      ]);
      chains[0] = chain([[ant('/a'), role('A')]], taking('/a'));
      expect(application('5.6', chains).check()).toMatchObject([
        { fix: "Make this rule and the chain's matcher take /a/ too." },
      ]);
    });

    test('needs a laxer rule that is certain, and does not name the slash', () => {
      const guard = [ant('/a'), 'authenticated'];
      expect(found('5.6', [guard, [ANY, role('A')]])).toEqual([]);
      expect(found('5.6', [guard, [ant('/a/'), 'permitAll'], CLOSING])).toEqual([]);
      expect(found('5.6', [guard, [unread('urls'), role('A')], OPEN])).toEqual(['90 warn undecided']);
      expect(found('5.6', [[ant('/login'), 'anonymous'], CLOSING])).toEqual([]);
    });

    test.each([
      ['6.0', {}, false],
      [null, {}, false],
      ['5.6', { project: { hasMvc: undefined } }, false],
      ['5.6', withCode('configurer.setUseTrailingSlashMatch(false);'), false],
      ['5.6', withCode('configurer.setUseTrailingSlashMatch(isLenient());'), false],
      ['5.6', withCode('parser.isMatchOptionalTrailingSeparator = false'), false],
      ['5.6', withXml('<mvc:path-matching trailing-slash="false"/>'), false],
      ['5.6', withXml('<property name="useTrailingSlashMatch" value="false"/>'), false],
      ['5.6', withXml('<mvc:path-matching trailing-slash="true"/>'), true],
      ['5.6', withCode('configurer.setUseTrailingSlashMatch(true);'), true],
      ['5.6', withCode('// configurer.setUseTrailingSlashMatch(false);'), true],
    ])('in version %s with %j: %s', (version, more, isReported) => {
      expect(found(version, FEED, LEGACY, more).includes(WARNING)).toBe(isReported);
    });
  });

  test('role-prefix', () => {
    expect(found('6.2', [[ANY, role('ROLE_A')]], REACTIVE)).toEqual(['11 warn role-prefix']);
    expect(found('6.2', [[ANY, authority('ROLE_A')]])).toEqual([]);
    expect(found('6.2', [[ANY, role('ROLE_A')]], {}, { rolePrefix: '' })).toEqual([]);
  });

  test('ignore-overlap', () => {
    const rules = [[ant('/admin/**'), role('A')], CLOSING];
    const [finding] = application('6.2', chain(rules), ignoring(ant('/**/*.css'))).check();
    expect(finding).toMatchObject({ code: 'ignore-overlap', source: 'Config.java:11' });
    expect(finding.message + finding.fix).not.toContain('`');
    expect(found('6.2', rules, {}, ignoring(ant('/css/**')))).toEqual([]);
    expect(found('6.2', rules, {}, ignoring(unread('urls')))).toEqual(['90 warn undecided']);
  });

  test('an ignoring() that an earlier one covers', () => {
    const ignored = ['/css/**', '/css/a.css', '/**/b.js'].map((pattern, index) => ({
      place: at(index + 1),
      call: 'ignoring',
      matcher: ant(pattern),
    }));
    expect(found('6.2', [CLOSING], {}, { ignored })).toEqual(['2 warn unreachable-rule']);
  });

  test('missing-slash', () => {
    expect(found('5.7', [[ant('admin/**'), role('A')], CLOSING], LEGACY)).toEqual(['11 warn missing-slash']);
    expect(found('5.7', [[ant('**'), role('A')]], LEGACY)).toEqual([]);
    expect(found('6.3', [[plain('admin/**'), role('A')], CLOSING], REACTIVE)).toEqual([]);
  });
});

describe('diff', () => {
  const changes = (older, newer, version = '6.2') => {
    const placeholders = new Map();
    const [before, after] = [older, newer].map(([rules, options, more]) =>
      application(version, chain(rules, options), { ...more, placeholders }),
    );
    return after.changesSince(before);
  };
  const kinds = (...args) => [...new Set(changes(...args).map(({ kind }) => kind))];
  const sources = (guard, other = '') => ({
    project: {
      code: [
        { file: 'Config.java', text: 'class Config { Guard guard; }' },
        { file: 'Guard.java', text: 'interface Guard {}' },
        { file: 'Strict.java', text: `class Strict implements Guard { ${guard} }` },
        { file: 'Shop.java', text: `class Shop { ${other} }` },
      ],
    },
  });
  const custom = [
    [unread('urls'), 'permitAll'],
    [{ kind: 'regex', pattern: '/r/[0-9]+' }, role('A')],
    [ant('/a/**'), unread('guard')],
  ];

  test('shows who gains, with the lines', () => {
    expect(
      changes([[[ant('/a/**'), role('A')], CLOSING], { logins: [FORM] }], [[CLOSING], { logins: [FORM] }]),
    ).toMatchObject([
      { kind: 'widened', before: { outcome: 'deny', rule: 0, source: 'Config.java:11' }, after: { outcome: 'allow' } },
    ]);
  });

  test('a rule that loses its GET is not shown as opening only HEAD', () => {
    const rules = (method) => [[[ant('/a/**', method), 'permitAll'], CLOSING]];
    expect(changes(rules('GET'), rules())).toMatchObject([
      {
        kind: 'widened',
        example: { method: 'POST' },
        message: expect.stringMatching(/PUT, PATCH, DELETE and HEAD\.$/),
      },
    ]);
  });

  test('is silent for the same source, and for a change that no unread part can see', () => {
    expect(
      kinds([custom, { logins: [FORM] }, sources('a')], [custom, { logins: [FORM] }, sources('a', 'b')], null),
    ).toEqual([]);
  });

  test('is undecided if the code behind an unread part has changed', () => {
    expect(kinds([custom, {}, sources('a')], [custom, {}, sources('b')])).toEqual(['undecided']);
  });

  test('a change beside an unread part is still certain', () => {
    const rules = (access) => [[[unread('urls'), 'permitAll'], [ant('/a'), access], CLOSING]];
    expect(kinds(rules(role('A')), rules(authority('ROLE_A')))).toEqual([]);
    expect(kinds(rules(role('A')), rules('permitAll'))).toEqual(['undecided']);
    const first = (access) => [[[ant('/a'), access], [unread('urls'), 'permitAll'], CLOSING]];
    expect(kinds(first(role('A')), first('permitAll'))).toEqual(['widened']);
  });

  test("a filter's new endpoint widens nothing", () => {
    const logins = [{ kind: 'logout', place: at(30), permitAll: false }];
    expect(kinds([[CLOSING], { logins }], [[CLOSING], { logins, hasCsrf: false }])).toEqual(['changed']);
  });
});

test('tests and invariants treat a role and its authority as one', async () => {
  const file = await loadYaml(`tests:
  - { request: GET /admin/a, as: { authorities: ROLE_ADMIN }, expect: { outcome: allow, rule: 0 } }
  - { request: GET /maybe, expect: allow }
invariants:
  - { match: /admin/**, requires: { authority: ROLE_ADMIN } }
  - { match: /admin/**, requires: { role: USER } }
  - { match: /logout, requires: authenticated }
  - { match: /a/**, requires: { role: ADMIN } }
  - { match: /maybe, requires: authenticated }`);
  const rules = [[ant('/admin/**'), role('ADMIN')], [ant('/maybe'), unread('a bean')], CLOSING];
  const logins = [{ kind: 'logout', place: at(30), permitAll: false }];
  const roleHierarchy = { place: at(3), text: 'ROLE_ADMIN > ROLE_USER' };
  const results = application('6.2', chain(rules, { logins }), { roleHierarchy }).prove(file);
  expect(results.map(({ result, source }) => `${source.split(':').at(-1)} ${result}`)).toEqual([
    '2 passed',
    '3 undecided',
    '5 passed',
    '6 passed',
    '7 passed',
    '8 failed',
    '9 undecided',
  ]);
});

describe('import', () => {
  const imported = async (app) => {
    const text = app.draft();
    const compiled = compileOffline(await loadYaml(text));
    const outcome = (request, as) => {
      const [method, url] = request.split(' ');
      return explain(compiled.plan, { method, url, headers: {} }, as).outcome;
    };
    return { text, outcome, errors: check(compiled).filter(({ severity }) => severity === 'error') };
  };

  test('the draft gives the same answers', async () => {
    const rules = [
      [mvc('/a', 'GET'), 'permitAll'],
      [ant('/b/:id'), { kind: 'not', part: role('X') }],
      [ant('/**'), role('A')],
      CLOSING,
    ];
    const { outcome, errors } = await imported(
      application('5.7', chain(rules, { ...LEGACY, logins: [FORM] }), ignoring(ant('/css/**'))),
    );
    expect(errors).toEqual([]);
    const requests = ['GET /a/', 'HEAD /a', 'GET /b/:id', 'GET /b/1', 'GET /css/a', 'GET /in'];
    expect(requests.map((request) => outcome(request))).toEqual([
      'allow',
      'challenge',
      'allow',
      'challenge',
      'ignore',
      'allow',
    ]);
    expect(outcome('GET /c', { roles: ['A'] })).toBe('allow');
  });

  test.each([
    ['5.6', {}, 'challenge'],
    [null, {}, 'challenge'],
    ['6.2', withCode('configurer.setUseTrailingSlashMatch(true);'), 'challenge'],
    ['6.2', withCode('UrlHandlerFilter.trailingSlashHandler("/**").wrapRequest().build();'), 'challenge'],
    ['6.2', {}, 'allow'],
  ])('in version %s with %j, a guarded path with a slash gets %s', async (version, more, expected) => {
    const { text, outcome, errors } = await imported(application(version, chain(FEED, LEGACY), more));
    expect([errors, outcome('GET /articles/feed/'), outcome('GET /articles/a/')]).toEqual([[], expected, 'allow']);
    expect(text).toMatch(/^# .*\/a\/.*\npaths:/m);
  });

  test('letter case is not declared significant if the application may ignore it', async () => {
    const outcomeWith = async (text) =>
      (await imported(application('5.6', chain(FEED, LEGACY), withCode(text)))).outcome('GET /articles/FEED');
    expect([await outcomeWith(''), await outcomeWith('matcher.setCaseSensitive(false);')]).toEqual([
      'allow',
      'challenge',
    ]);
  });

  test('a comment explains the exception for HEAD, if there is one', () => {
    const isExplained = (rules) => /^# .*`except: HEAD/m.test(application('6.2', chain(rules)).draft());
    expect([isExplained(FEED), isExplained([CLOSING])]).toEqual([true, false]);
  });

  test('what was not read admits nobody, and a comment names its line', async () => {
    const rules = [
      [unread('openUrls', 41), 'permitAll'],
      [ant('/a/**'), unread('a manager', 42)],
      [ant('/b'), 'permitAll'],
      [unread('guardedUrls', 43), role('A')],
      [ant('/c'), 'permitAll'],
      CLOSING,
    ];
    const { text, outcome, errors } = await imported(application('6.2', chain(rules), ignoring(unread('assets', 44))));
    expect(errors).toEqual([]);
    expect(['/a', '/b', '/c', '/d'].map((url) => outcome(`GET ${url}`, { roles: ['A'] }))).toEqual([
      'deny',
      'allow',
      'deny',
      'deny',
    ]);
    for (const line of [41, 42, 43, 44]) expect(text).toMatch(new RegExp(`# Not read: .*Config.java:${line}`));
  });

  test('a chain that may not exist, or an unread source, closes its requests', async () => {
    const open = (options) => chain([[ANY, 'permitAll']], options);
    const condition = { place: at(8), what: 'a condition' };
    const conditional = await imported(application('6.2', open({ ...taking('/a/**'), condition })));
    expect([conditional.errors, conditional.outcome('GET /a'), conditional.outcome('GET /b')]).toEqual([
      [],
      'deny',
      'allow',
    ]);
    const broken = await imported(application('6.2', open(), { unread: [condition] }));
    expect([broken.errors, broken.outcome('GET /a')]).toEqual([[], 'deny']);
  });
});
