import { describe, expect, test } from 'vitest';
import {
  ANY,
  answer,
  ant,
  application,
  at,
  authority,
  chain,
  either,
  explained,
  ignoring,
  LEGACY,
  mvc,
  onlyIf,
  pathPattern,
  plain,
  REACTIVE,
  role,
  taking,
  unread,
} from '../support/spring-models.js';

const USER = { roles: ['USER'] };
const ADMIN = { roles: ['ADMIN'] };
const outcome = (app, request, as) => explained(app, request, as).outcome;

describe('what nothing matches', () => {
  test('a request that no chain takes passes', () => {
    const app = application('6.2', chain([[ANY, 'denyAll']], taking('/api/**')));
    expect(explained(app, 'GET /other')).toMatchObject({ outcome: 'allow', chain: null, rule: null });
  });

  test.each([
    ['5.8', {}, 'allow'],
    ['6.0', {}, 'deny'],
    [null, {}, 'depends'],
    ['6.2', LEGACY, 'allow'],
    [null, LEGACY, 'allow'],
    ['5.2', REACTIVE, 'deny'],
    ['6.2', { style: 'xml' }, 'allow'],
  ])('with no rule, in %s with %j: %s', (version, options, expected) => {
    expect(outcome(application(version, chain([[ant('/a'), 'denyAll']], options)), 'GET /b')).toBe(expected);
  });

  test('a chain without rules passes', () => {
    expect(outcome(application('7.0', chain([], { style: undefined })), 'GET /b')).toBe('allow');
  });

  test('a major version settles what its minor versions agree on', () => {
    const app = (majorVersion) => application(null, chain([[ant('/a'), 'denyAll']]), { project: { majorVersion } });
    expect([5, 6].map((major) => outcome(app(major), 'GET /b'))).toEqual(['allow', 'deny']);
  });

  test('an unknown version is named only where it matters', () => {
    const app = application(null, chain([[ant('/a'), role('ADMIN')]]));
    expect(explained(app, 'GET /b').reason).toContain('--spring-version');
    expect(answer(app, 'GET /a', ADMIN)).toBe('allow 11');
  });
});

describe('the same matcher twice', () => {
  const twice = (matcher) => [
    [matcher('/a/**'), 'permitAll'],
    [ant('/a/b'), 'denyAll'],
    [matcher('/a/**'), role('ADMIN')],
  ];

  test.each([
    ['5.7', ant, LEGACY, 'challenge 13'],
    ['5.7', mvc, LEGACY, 'allow 11'],
    ['6.1', mvc, LEGACY, 'challenge 13'],
    ['6.1', ant, {}, 'allow 11'],
    ['6.1', plain, { place: at(10, 'security.xml') }, 'challenge 13'],
  ])('case %#', (version, matcher, options, expected) => {
    expect(answer(application(version, chain(twice(matcher), options)), 'GET /a/b')).toBe(expected);
  });

  test('the rule keeps the index that it was declared with', () => {
    expect(explained(application('5.7', chain(twice(ant), LEGACY)), 'GET /a').rule).toBe(2);
  });

  test('a repetition under an unknown condition makes the answer unknown', () => {
    const rules = [
      [ant('/a'), 'permitAll'],
      [onlyIf(ant('/a'), 'strict'), 'denyAll'],
    ];
    expect(outcome(application('5.7', chain(rules, LEGACY)), 'GET /a')).toBe('depends');
  });
});

describe('the order of chains', () => {
  const open = (options) => chain([[ANY, 'permitAll']], { name: 'open', ...taking('/a/**'), ...options });
  const closed = (options) => chain([[ANY, 'denyAll']], { place: at(20, 'Other.java'), ...options });

  test('ignoring comes first, then @Order', () => {
    const app = application('6.2', [closed({ order: 2 }), open({ order: 1 })], ignoring(ant('/a/css/**')));
    expect(['/a/css/x', '/a/x', '/b'].map((url) => answer(app, `GET ${url}`))).toEqual([
      'ignore 5',
      'allow 11',
      'deny 21',
    ]);
  });

  test('a tie across files is unknown where both chains take the request', () => {
    const app = application('6.2', [open(), closed()]);
    expect(explained(app, 'GET /a/x').reason).toMatch(/which of open and web comes first/);
    expect(answer(app, 'GET /b')).toBe('deny 21');
  });

  test('a tie in one file goes by position, and one of disjoint chains does not matter', () => {
    expect(answer(application('6.2', [open(), closed({ place: at(20) })]), 'GET /a/x')).toBe('allow 11');
    expect(application('6.2', [open(), closed(taking('/b/**'))]).caveats.unread).toEqual([]);
  });
});

describe('matchers', () => {
  const regex = (pattern) => ({ kind: 'regex', pattern });
  const actuator = (ids, excluded = []) => ({ kind: 'actuator', place: at(11), ids, excluded, excludesLinks: false });
  const takes = (version, matcher, request, options, more) => {
    const app = application(
      version,
      chain(
        [
          [matcher, 'permitAll'],
          [ANY, 'denyAll'],
        ],
        { ...LEGACY, ...options },
      ),
      more,
    );
    return { allow: true, deny: false }[outcome(app, request)] ?? 'unknown';
  };

  test.each([
    ['6.2', ant('/a', 'GET'), 'HEAD /a', false],
    ['6.2', ant('/a', 'HEAD'), 'HEAD /a', true],
    ['4.1', ant('/admin/*.do'), 'GET /Admin/x.DO', false],
    ['4.0', ant('/admin/*.do'), 'GET /Admin/x.DO', true],
    [null, ant('/admin'), 'GET /Admin', 'unknown'],
    [null, ant('/admin'), 'GET /admin', true],
    ['5.7', ant('/a'), 'GET /a/', false],
    ['5.7', mvc('/a'), 'GET /a/', true],
    ['6.0', mvc('/a'), 'GET /a/', false],
    ['5.8', plain('/a'), 'GET /a/', true],
    ['5.2', mvc('/a'), 'GET /a.json', true],
    ['5.5', mvc('/a'), 'GET /a.json', false],
    ['5.7', ant('/a**'), 'GET /a/b', false],
    ['5.7', ant('/a**'), 'GET /ab', true],
    ['5.7', ant('index'), 'GET /index', false],
    ['5.7', ant('**/css/**'), 'GET /a/css/b', false],
    ['5.7', ant('**'), 'GET /a/b', true],
    ['5.7', ant('/*.{js,html}'), 'GET /a.css', true],
    ['5.7', ant('/a/{\\d+}'), 'GET /a/b', true],
    ['5.7', ant('/a/{id:\\d+}'), 'GET /a/b', false],
    ['5.7', ant('/a/:id'), 'GET /a/1', false],
    ['5.7', ant('/a/:id'), 'GET /a/:id', true],
    ['5.7', ant('/a/.*'), 'GET /a/b', false],
    ['5.7', ant('/a?x=1'), 'GET /a?x=1', false],
    ['5.7', ant('/a-b'), 'GET /%61%2Db', true],
    ['5.7', ant('/a/**'), 'GET /a/b/__data.json', true],
    ['6.2', plain('/**/*.css'), 'GET /a/b.css', 'unknown'],
    ['7.0', plain('/**/*.css'), 'GET /a/b.css', true],
    ['7.0', pathPattern('/a/{*rest}'), 'GET /a/b/c', true],
    ['5.7', regex('/a/[0-9]+'), 'GET /a/1', true],
    ['5.7', regex('/a/[0-9]+'), 'GET /a/1?x', false],
    ['5.7', regex('/a\\?key=.*'), 'GET /a?key=1', true],
    ['5.7', regex('/a/.*'), 'GET /a/1?x', true],
    ['5.7', regex('/(?!admin).*'), 'GET /a', 'unknown'],
    ['6.2', { kind: 'dispatch', types: ['ERROR', 'FORWARD'] }, 'GET /a', false],
    ['6.2', { kind: 'dispatch', types: ['REQUEST'] }, 'GET /a', true],
    ['6.2', { kind: 'not', part: either(ant('/a'), ant('/b', 'GET')) }, 'HEAD /b', true],
    ['6.2', { kind: 'and', parts: [ant('/a/**'), ant('/*/b')] }, 'GET /a/c', false],
    ['6.2', actuator(undefined), 'GET /actuator/health/live', true],
    ['6.2', actuator(undefined), 'GET /actuator/env', false],
    ['6.2', actuator(undefined, ['env']), 'GET /actuator/env', false],
    ['6.2', actuator(['health']), 'GET /actuator/env', false],
  ])('in %s, %j and %s: %s', (version, matcher, request, expected) => {
    expect(takes(version, matcher, request)).toBe(expected);
  });

  test('the syntax of a plain string depends on MVC, on XML and on WebFlux', () => {
    expect(takes('5.8', plain('/a'), 'GET /a/', {}, { project: { hasMvc: false } })).toBe(false);
    expect(takes('5.8', plain('/a'), 'GET /a/', {}, { project: { hasMvc: undefined } })).toBe('unknown');
    expect(takes('5.8', plain('/a'), 'GET /a/', { place: at(10, 'security.xml') })).toBe(false);
    expect(takes('5.8', plain('/a'), 'GET /a/', REACTIVE, { project: { hasMvc: false } })).toBe(true);
  });

  test("Boot 2 takes no suffix, and the actuator's base path is a property", () => {
    expect(takes('5.2', mvc('/a'), 'GET /a.json', {}, { project: { isBoot: true } })).toBe(false);
    const values = { 'management.endpoints.web.base-path': '/manage' };
    expect(takes('6.2', actuator(['health']), 'GET /manage/health', {}, { values })).toBe(true);
  });

  test("the firewall is Spring's, unless the application has its own", () => {
    const open = chain([[ANY, 'permitAll']]);
    for (const request of ['GET /100%25', 'TRACE /a', 'GET /a;b'])
      expect(outcome(application('6.2', open), request)).toBe('invalid');
    const code = [{ file: 'Web.java', text: 'HttpFirewall lax() {}' }];
    expect(outcome(application('6.2', open, { project: { code } }), 'GET /a;b')).toBe('depends');
  });
});

describe('access', () => {
  const not = (part) => ({ kind: 'not', part });
  const admits = (access, as, { version = '6.2', options, ...more } = {}) =>
    ({ allow: true, depends: 'unknown' })[
      outcome(application(version, chain([[ANY, access]], options), more), 'GET /', as)
    ] ?? false;
  const roleHierarchy = { place: at(3), text: 'ROLE_ADMIN > ROLE_STAFF\nROLE_STAFF > ROLE_USER > write' };

  test.each([
    [role('A'), { authorities: ['ROLE_A'] }, true],
    [authority('ROLE_A'), { roles: ['A'] }, true],
    [authority('A'), { roles: ['A'] }, false],
    [role('A'), { authorities: ['A'] }, false],
    [authority('SCOPE_read'), { scopes: ['read'] }, true],
    [role('ROLE_A'), { roles: ['A'] }, false],
    [role('ANONYMOUS'), undefined, true],
    [not(role('BANNED')), undefined, true],
    [not(role('BANNED')), { roles: ['BANNED'] }, false],
    [not({ kind: 'anonymous' }), undefined, false],
    ['anonymous', USER, false],
    ['rememberMe', { remembered: true }, true],
    ['rememberMe', undefined, false],
    ['fullyAuthenticated', { remembered: true }, false],
    [{ kind: 'any', parts: [unread('a bean'), role('ADMIN')] }, ADMIN, true],
    [{ kind: 'any', parts: [unread('a bean'), role('ADMIN')] }, USER, 'unknown'],
    [{ kind: 'all', parts: [unread('a bean'), role('ADMIN')] }, USER, false],
  ])('%j and %j: %s', (access, as, expected) => {
    expect(admits(access, as)).toBe(expected);
  });

  test('the hierarchy holds for authorities too, where the version applies it', () => {
    expect(admits(authority('write'), ADMIN, { roleHierarchy })).toBe(true);
    expect(admits(role('ADMIN'), USER, { roleHierarchy })).toBe(false);
    expect(admits(role('USER'), ADMIN, { roleHierarchy, version: '6.0' })).toBe(false);
    expect(admits(role('USER'), ADMIN, { roleHierarchy, version: null })).toBe('unknown');
    expect(admits(role('USER'), USER, { roleHierarchy, version: null })).toBe(true);
  });

  test('GrantedAuthorityDefaults changes the prefix, where the version applies it', () => {
    expect(admits(role('A'), { authorities: ['A'] }, { rolePrefix: '' })).toBe(true);
    expect(admits(role('A'), { authorities: ['A'] }, { rolePrefix: '', version: '6.1' })).toBe(false);
  });

  test('without the anonymous filter', () => {
    expect(admits(role('ANONYMOUS'), undefined, { options: REACTIVE })).toBe(false);
    expect(admits('permitAll', undefined, { options: REACTIVE })).toBe(true);
    expect(admits('permitAll', undefined, { options: { ...LEGACY, hasAnonymous: false } })).toBe(false);
  });
});

describe('logins', () => {
  const login = (kind, more) => ({ kind, place: at(30), permitAll: false, ...more });
  const closed = (logins, options) => application('6.2', chain([[ANY, 'authenticated']], { logins, ...options }));

  test('permitAll() opens the exact URLs first', () => {
    const app = closed([login('formLogin', { loginPage: '/in', permitAll: true })]);
    const requests = ['GET /in', 'GET /in?error', 'GET /in?other', 'POST /in', 'GET /login'];
    expect(requests.map((request) => answer(app, request))).toEqual([
      'allow 30',
      'allow 30',
      'challenge 11',
      'endpoint 30',
      'challenge 11',
    ]);
    expect(explained(app, 'GET /a').rule).toBe(0);
  });

  test('a custom page needs a rule, and the generated one does not', () => {
    expect(outcome(closed([login('formLogin', { loginPage: '/in' })]), 'GET /in')).toBe('challenge');
    expect(outcome(closed([login('formLogin')]), 'GET /login')).toBe('endpoint');
    expect(outcome(closed([login('formLogin')], { hasEntryPoint: true }), 'GET /login')).toBe('challenge');
    expect(outcome(closed([login('oauth2Login')]), 'GET /oauth2/authorization/github')).toBe('endpoint');
  });

  test('logout takes GET only without CSRF protection', () => {
    const get = (hasCsrf) => outcome(closed([login('logout')], { hasCsrf }), 'GET /logout');
    expect([true, false, undefined].map(get)).toEqual(['challenge', 'endpoint', 'depends']);
  });

  test('the CORS filter answers a preflight', () => {
    const headers = { origin: 'https://a.example.com', 'access-control-request-method': 'PUT' };
    expect(explained(closed([], { hasCors: true }), 'OPTIONS /a', undefined, headers).outcome).toBe('endpoint');
  });
});

describe('what was not read', () => {
  const app = application(
    '6.2',
    chain([
      [ant('/first'), 'denyAll'],
      [unread('urls.load()', 12), 'permitAll'],
      [ant('/open'), 'permitAll'],
      [ANY, 'authenticated'],
    ]),
  );

  test('makes an answer depend only if it could change the outcome', () => {
    expect(explained(app, 'GET /a')).toMatchObject({
      outcome: 'depends',
      status: null,
      source: 'Config.java:12',
      reason: 'it rests on urls.load() (Config.java:12)',
    });
    expect([answer(app, 'GET /first'), answer(app, 'GET /open'), answer(app, 'GET /a', USER)]).toEqual([
      'deny 11',
      'allow 13',
      'allow 14',
    ]);
  });

  test('an unread source makes every answer depend', () => {
    const broken = application('6.2', chain([[ANY, 'permitAll']]), {
      unread: [{ place: at(1, 'Broken.java'), what: 'a file' }],
    });
    expect(outcome(broken, 'GET /a')).toBe('depends');
  });

  test('a chain under an unknown condition may not exist', () => {
    const conditional = chain([[ANY, 'denyAll']], {
      ...taking('/a/**'),
      condition: { place: at(8), what: 'a condition' },
    });
    expect(['GET /a', 'GET /b'].map((request) => outcome(application('6.2', conditional), request))).toEqual([
      'depends',
      'allow',
    ]);
  });
});
