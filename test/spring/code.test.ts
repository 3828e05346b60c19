import { describe, expect, test } from 'vitest';
import { readCode } from '../../src/spring/code/index.js';
import { loadProject } from '../../src/spring/project/index.js';
import { folderWith } from '../support/files.js';

function showMatcher(matcher) {
  const { kind, parts, part, method, pattern } = matcher;
  if (parts) return `(${parts.map(showMatcher).join(kind === 'or' ? ' | ' : ' & ')})`;
  if (part) return `!${showMatcher(part)}`;
  return kind === 'unread'
    ? '?'
    : [method, pattern ?? (kind === 'method' ? undefined : kind)].filter(Boolean).join(' ');
}

function showAccess({ kind, names, parts, text }) {
  if (parts) return `${kind}(${parts.map(showAccess)})`;
  return kind === 'unread' ? '?' : (text ?? (names ? `${kind} ${names}` : kind));
}

const rulesOf = ({ rules }) => rules.map(({ matcher, access }) => `${showMatcher(matcher)} -> ${showAccess(access)}`);

async function read(files, { version = '6.3', profiles = [], properties = {} } = {}) {
  const placed = Object.entries(files).map(([name, text]) => [
    `src/main/${/\.(java|kt)$/.test(name) ? 'java' : 'resources'}/${name}`,
    text,
  ]);
  return readCode(await loadProject(folderWith(Object.fromEntries(placed)), { version, profiles, properties }));
}

/** A Java configuration whose rules are `body`, with the registry as `r`. */
const java = (body, members = '', head = '') => `package app; ${head}
@Configuration class Config { ${members}
  @Bean SecurityFilterChain chain(HttpSecurity http) { return http.authorizeHttpRequests(r -> { ${body} }).build(); }
}`;
const open = (argument) => `r.requestMatchers(${argument}).permitAll();`;

async function javaRules(body, members, others = {}, head = '') {
  const { chains, unread } = await read({ 'Config.java': java(body, members, head), ...others });
  expect(unread).toEqual([]);
  return rulesOf(chains[0]).join('; ').replaceAll(' -> permitAll', '');
}

describe('a value is read', () => {
  const paths = {
    'Paths.java':
      'package app.web; public interface Paths { String API = "/api"; String[] OPEN = { API + "/a", "/b" }; }',
  };
  test.each([
    ['from a static import', open('OPEN'), '', paths, 'import static app.web.Paths.*;', '(/api/a | /b)'],
    ['by a qualified name', open('app.web.Paths.API + "/x"'), '', paths, '', '/api/x'],
    [
      'from the imported one of two classes of one name',
      open('Paths.API'),
      '',
      {
        ...paths,
        'other/Paths.java': 'package app.old; public class Paths { public static final String API = "/old"; }',
      },
      'import app.old.Paths;',
      '/old',
    ],
    [
      'from an enum, by a getter that Lombok writes',
      'for (Area area : Area.values()) r.requestMatchers(area.getPath()).hasRole(area.name());',
      '@Getter @AllArgsConstructor enum Area { SHOP("/shop"), DESK("/desk"); private final String path; }',
      {},
      '',
      '/shop -> role SHOP; /desk -> role DESK',
    ],
    [
      'through a stream and a helper',
      open('all("/a", "/b")'),
      'RequestMatcher[] all(String... paths) { return Arrays.stream(paths).map(AntPathRequestMatcher::new).toArray(RequestMatcher[]::new); }',
      {},
      '',
      '(/a | /b)',
    ],
    ['from a default of @Value', open('paths'), '@Value("${open:/a, /b}") String[] paths;', {}, '', '(/a | /b)'],
    [
      'from bound properties',
      'settings.getOpenPaths().forEach(path -> r.requestMatchers(path).permitAll());',
      '@Autowired Settings settings;',
      {
        'Settings.java':
          'package app; @Data @ConfigurationProperties("app") class Settings { private List<String> openPaths = new ArrayList<>(); }',
        'application.yml': 'app:\n  open-paths: [/a, /b]',
      },
      '',
      '/a; /b',
    ],
    [
      'in the order of execution',
      `${open('"/b"')} first(r); // ${open('"/c"')}\n`,
      `void first(Registry r) { ${open('GET, "/a"')} }`,
      {},
      'import static org.springframework.http.HttpMethod.GET;',
      '/b; GET /a',
    ],
    [
      'by the overload that fits',
      open('of(HttpMethod.PUT)'),
      'String of(String a) { return "/text"; } String of(HttpMethod m) { return "/" + m.name(); }',
      {},
      '',
      '/PUT',
    ],
    [
      'in a switch',
      `switch ("b") { case "a": ${open('"/a"')} case "b": ${open('"/b"')} case "c": ${open('"/c"')} break; default: ${open('"/d"')} }`,
      '',
      {},
      '',
      '/b; /c',
    ],
    [
      'from an array that a loop fills',
      open('all("/a", "/b")'),
      'String[] all(String... paths) { var all = new String[paths.length]; for (int i = 0; i < paths.length; i++) all[i] = "/x" + paths[i]; return all; }',
      {},
      '',
      '(/x/a | /x/b)',
    ],
  ])('%s', async (_how, body, members, others, head, expected) => {
    expect(await javaRules(body, members, others, head)).toBe(expected);
  });
});

describe('nothing is guessed about', () => {
  const flag = '@Autowired Flags flags;';
  test.each([
    ['a constant of a library', open('"/a", Library.PATH'), '', '(/a | ?)'],
    ['a property without a value', open('path + "/x"'), '@Value("${missing}") String path;', '?'],
    ['a final field with @Value', open('path'), '@Value("${path:/b}") final String path = "/a";', '?'],
    [
      'a field that another method sets',
      open('path'),
      'String path = "/a"; @PostConstruct void load() { path = "/b"; }',
      '?',
    ],
    [
      'a list that another method fills',
      open('OPEN.toArray(new String[0])'),
      'static final List<String> OPEN = new ArrayList<>(); void add(String p) { OPEN.add(p); }',
      '?',
    ],
    [
      'a list that a library is given',
      `var all = new ArrayList<>(List.of("/a")); flags.fill(all); ${open('all.toArray(new String[0])')}`,
      flag,
      '(/a | ?)',
    ],
    [
      'a rule under a condition',
      `if (flags.isOn()) ${open('"/a"')} else r.anyRequest().denyAll();`,
      flag,
      '(/a & ?); (any & ?) -> denyAll',
    ],
    ['a rule after an early return', `${open('"/a"')} if (flags.isOn()) return; ${open('"/b"')}`, flag, '/a; (/b & ?)'],
    [
      'a rule after a continue',
      `for (String p : List.of("/a")) { if (flags.has(p)) continue; ${open('p')} } ${open('"/b"')}`,
      flag,
      '(/a & ?); /b',
    ],
    ['a variable that a condition changes', `String p = "/a"; if (flags.isOn()) p = "/b"; ${open('p')}`, flag, '?'],
    [
      'an access under a condition',
      'var url = r.anyRequest(); if (flags.isOn()) url.permitAll(); else url.denyAll();',
      flag,
      'any -> ?',
    ],
    [
      'rules from a database',
      `flags.load().forEach(row -> r.requestMatchers(row.path()).hasRole(row.role())); ${open('"/a"')}`,
      flag,
      '(? & ?) -> any(?); /a',
    ],
    [
      'the order of a map',
      'Map.of("/a/**", "A", "/a/b", "B").forEach((p, role) -> r.requestMatchers(p).permitAll());',
      '',
      '(? & ?)',
    ],
    ['a registry that a library is given', `${open('"/a"')} flags.add(r); ${open('"/b"')}`, flag, '/a; ? -> ?; /b'],
    [
      'a matcher and a manager that are functions',
      'r.requestMatchers(q -> true).access((a, c) -> null);',
      '',
      '? -> ?',
    ],
    ['an endless loop', `while (true) { if (flags.isOn()) break; } ${open('"/a"')}`, flag, '/a'],
    ['an endless recursion', open('path()'), 'String path() { return path(); }', '?'],
  ])('%s', async (_what, body, members, expected) => {
    expect(await javaRules(body, members)).toBe(expected);
  });
});

test("a rule's line is that of its matcher's own call", async () => {
  const { chains } = await read({
    'Config.java': java('r\n.requestMatchers(\n"/a")\n.permitAll()\n.anyRequest().denyAll();'),
  });
  expect(chains[0].rules.map(({ place }) => place.line)).toEqual([4, 7]);
});

test('adapters have their order, their defaults, and what they inherit', async () => {
  const { chains, ignored } = await read(
    {
      'Base.java': `abstract class Base extends WebSecurityConfigurerAdapter {
        protected void configure(HttpSecurity http) { http.csrf().disable().headers().frameOptions().disable().and().authorizeRequests().antMatchers(path()).permitAll(); }
        abstract String path(); }`,
      'Api.java': `@Configuration @Order(1) class Api extends Base { String path() { return "/api/a"; }
        protected void configure(HttpSecurity http) { http.requestMatchers().antMatchers("/api/**").antMatchers("/v1/**"); super.configure(http); } }`,
      'Site.java':
        '@EnableWebSecurity class Site extends WebSecurityConfigurerAdapter { public void configure(WebSecurity web) { web.ignoring().antMatchers("/css/**"); } }',
      'Old.java': '// @Configuration\nclass Old extends WebSecurityConfigurerAdapter {}',
    },
    { version: '5.3' },
  );
  const summary = chains.map((chain) => [
    chain.name,
    chain.order,
    chain.match && showMatcher(chain.match.matcher),
    chain.hasCsrf,
    rulesOf(chain),
  ]);
  expect(summary.sort()).toEqual([
    ['Api', 1, '(/api/** | /v1/**)', false, ['/api/a -> permitAll']],
    ['Site', 100, undefined, true, ['any -> authenticated']],
  ]);
  expect(ignored.map(({ matcher }) => showMatcher(matcher))).toEqual(['/css/**']);
});

test.each([
  ['@Profile("dev")', {}, 'off'],
  ['@Profile("dev")', { profiles: ['dev'] }, 'on'],
  ['@Profile("!dev")', {}, 'on'],
  ['@ConditionalOnProperty(prefix = "app", name = "mode", havingValue = "open")', {}, 'off'],
  ['@ConditionalOnProperty(name = "app.mode", matchIfMissing = true)', {}, 'on'],
  [`@ConditionalOnExpression("'\${app.mode:a}' == 'b' || !('x' == 'y' && true)")`, {}, 'on'],
  [`@ConditionalOnExpression("{'a', 'b'}.contains('\${app.mode:b}')")`, {}, 'on'],
  [`@ConditionalOnExpression("{'a', 'b'}.contains('c') or 'a'.equals('b')")`, {}, 'off'],
  ['@ConditionalOnBean(Other.class)', {}, 'unknown'],
])('a bean with %s and %j is %s', async (annotation, options, expected) => {
  const { chains, inactive } = await read({ 'Config.java': java('').replace('@Bean', `@Bean ${annotation}`) }, options);
  expect([chains.length + inactive.length, chains[0] ? (chains[0].condition ? 'unknown' : 'on') : 'off']).toEqual([
    1,
    expected,
  ]);
});

test('a login has its URLs, also after a nested configurer', async () => {
  const source = java('').replace(
    '.build()',
    '.oauth2Login().userInfoEndpoint().userService(null).and().loginPage("/in").permitAll().and().logout(AbstractHttpConfigurer::disable).build()',
  );
  expect((await read({ 'Config.java': source })).chains[0].logins).toMatchObject([
    { kind: 'oauth2Login', loginPage: '/in', permitAll: true },
  ]);
});

test("the application's own configurer runs when the chain is built", async () => {
  const source = java(
    open('"/a"'),
    'static class More extends AbstractHttpConfigurer<More, HttpSecurity> { public void init(HttpSecurity http) { http.authorizeHttpRequests(r -> r.anyRequest().denyAll()); } }',
  )
    .replace('http.auth', 'http.auth')
    .replace('return http.', 'return http.with(new More(), Customizer.withDefaults()).');
  expect(rulesOf((await read({ 'Config.java': source })).chains[0])).toEqual(['/a -> permitAll', 'any -> denyAll']);
});

test("Kotlin's DSL, and Java's API in Kotlin", async () => {
  const { chains } = await read({
    'Paths.kt':
      'package app.web\nconst val V = "v1"\nobject Paths { val OPEN = arrayOf("/$V/a", "/${V}b") }\nenum class Role { ADMIN }\n',
    'Config.kt': `package app
import app.web.*
@Configuration
class Config(@Value("\\\${docs:false}") private val hasDocs: Boolean) {
  @Bean @Order(1)
  fun api(http: HttpSecurity): SecurityFilterChain {
    http {
      securityMatcher("/v1/**")
      csrf { disable() }
      formLogin { loginPage = "/in" }
      authorizeHttpRequests {
        Paths.OPEN.forEach { authorize(HttpMethod.GET, it, permitAll) }
        if (hasDocs) authorize("/docs", permitAll)
        admin()
        authorize(anyRequest, authenticated)
      }
    }
    return http.build()
  }

  private fun AuthorizeHttpRequestsDsl.admin() = authorize("/v1/admin/**", hasRole(Role.ADMIN.name))

  @Bean
  fun site(http: ServerHttpSecurity) = http.authorizeExchange { it.pathMatchers(*Paths.OPEN).permitAll().anyExchange().denyAll() }.build()
}
`,
  });
  expect(chains.map(rulesOf)).toEqual([
    ['GET /v1/a -> permitAll', 'GET /v1b -> permitAll', '/v1/admin/** -> role ADMIN', 'any -> authenticated'],
    ['(/v1/a | /v1b) -> permitAll', 'any -> denyAll'],
  ]);
  expect(chains).toMatchObject([
    { order: 1, hasCsrf: false, logins: [{}, { loginPage: '/in' }] },
    { stack: 'reactive' },
  ]);
});

test('a configuration that does not parse is listed with its line', async () => {
  const { chains, unread } = await read({ 'Config.java': java('r.anyRequest(.denyAll();') });
  expect([chains, unread.map(({ place }) => place.line)]).toEqual([[], [3]]);
});

test.each([
  ['@SpringBootApplication', 0],
  ['@SpringBootApplication(scanBasePackages = { "shop", "app" })', 1],
  ['@SpringBootApplication @Import(app.Config.class)', 1],
])('with %s in another package, %i chain counts', async (annotations, count) => {
  const { chains, inactive } = await read({
    'Config.java': java(''),
    'Main.java': `package shop; ${annotations} class Main {}`,
  });
  expect([chains.length, inactive.length]).toEqual([count, 1 - count]);
});
