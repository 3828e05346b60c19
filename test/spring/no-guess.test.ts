import { describe, expect, test } from 'vitest';
import { loadSpring } from '../../src/spring/index.js';
import { folderWith } from '../support/files.js';

// Configurations that invite a wrong answer, each read from its source to the outcome of one request.

function load(files, version = '6.3', placeholders = undefined) {
  const placed = Object.entries(files).map(([name, text]) => [`src/main/java/${name}`, text]);
  return loadSpring(folderWith(Object.fromEntries(placed)), { version }, placeholders);
}

async function outcome(files, { version, url = '/a', method = 'GET', headers = {}, roles } = {}) {
  const { compiled } = await load(files, version);
  return compiled.dialect.explain({ method, url, headers }, roles && { roles }).outcome;
}

const HEAD = 'import org.springframework.web.servlet.View;\n';
const bean = (body, name = 'web') =>
  `@Bean SecurityFilterChain ${name}(HttpSecurity http) { ${body}\n return http.build(); }`;
const config = (members, name = 'Config') => ({
  [`${name}.java`]: `${HEAD}@Configuration class ${name} { @Autowired Flags flags;\n${members} }`,
});
const closed = (rules = '') => `http.authorizeHttpRequests(r -> { ${rules}\n r.anyRequest().denyAll(); });`;
const java = (rules, members = '') => config(`${members}\n${bean(closed(rules))}`);
const open = (argument = '"/a"') => `r.requestMatchers(${argument}).permitAll();`;
const kotlin = (rules, members = '', head = '') => ({
  'Config.kt': `${HEAD}${head}
@Configuration
class Config {
  ${members}
  @Bean
  fun web(http: HttpSecurity): SecurityFilterChain {
    http {
      authorizeHttpRequests {
        ${rules}
        authorize(anyRequest, denyAll)
      }
    }
    return http.build()
  }
}
`,
});

describe('code', () => {
  const isPresent =
    'boolean has() { try { Class.forName("x.Y"); return true; } catch (Exception e) { return false; } }';
  const settings = 'static class Settings { String path = "/b"; }';
  test.each([
    ['a call that may throw', java(`if (has()) ${open()}`, isPresent), 'depends'],
    ['a throw that is caught', java(`try { if (flags.on()) throw new X(); ${open()} } catch (X e) {}`), 'depends'],
    ['a catch that throws', java(`try { flags.load(); ${open()} } catch (X e) { throw new Y(e); }`), 'allow'],
    [
      'a later round',
      java(`String[] all = {"/b", "/a"}; int i = 0; while (flags.on()) { ${open('all[i]')} i++; }`),
      'depends',
    ],
    [
      'a later element',
      java(`boolean first = true; for (var x : flags.all()) { if (!first) ${open()} first = false; }`),
      'depends',
    ],
    [
      'a list that is reversed',
      java(`var all = Arrays.asList("/a", "/b"); Collections.reverse(all); ${open('all.get(0)')}`),
      'depends',
    ],
    [
      'an array that is copied into',
      java(`String[] all = {"/b"}; System.arraycopy(flags.all(), 0, all, 0, 1); ${open('all')}`),
      'depends',
    ],
    [
      'an anonymous class that a library calls',
      java(`flags.each(new Visitor() { public void visit(String p) { ${open('p')} } });`),
      'depends',
    ],
    [
      'a registry within an object',
      java('flags.fill(new Holder(r));', 'record Holder(Registry registry) {}'),
      'depends',
    ],
    [
      'a list that is filled at the start',
      java(
        open('all.toArray(new String[0])'),
        'final List<String> all = new ArrayList<>(); @PostConstruct void load() { flags.fill(all); }',
      ),
      'depends',
    ],
    [
      'a bean that is bound after its method',
      java(
        open('settings().path'),
        `${settings} @Bean @ConfigurationProperties("app") Settings settings() { return new Settings(); }`,
      ),
      'depends',
    ],
    [
      'an optional bean',
      java(
        `if (dev != null) ${open()}`,
        '@Autowired(required = false) Dev dev; @Component @Profile("dev") static class Dev {}',
      ),
      'depends',
    ],
    [
      'a bean that has a subclass',
      {
        ...java(open('paths.open()'), '@Autowired Paths paths;'),
        'Paths.java': '@Component class Paths { String open() { return "/b"; } }',
        'Own.java': '@Component @Primary class Own extends Paths { String open() { return "/a"; } }',
      },
      'depends',
    ],
    [
      'a private method that a subclass repeats',
      {
        'Base.java': `${HEAD}abstract class Base { private String path() { return "/a"; } ${bean(closed(open('path()')))} }`,
        'Config.java': '@Configuration class Config extends Base { private String path() { return "/b"; } }',
      },
      'allow',
    ],
    [
      'a property that a subclass overrides',
      {
        'Base.kt': kotlin('authorize(path, permitAll)', 'open val path = "/b"')['Config.kt'].replace(
          '@Configuration\nclass Config',
          'abstract class Base',
        ),
        'Config.kt': '@Configuration\nclass Config : Base() {\n  override val path = "/a"\n}\n',
      },
      'allow',
    ],
    [
      '+= on a list that is passed',
      kotlin(
        'val all = mutableListOf("/b")\n more(all)\n all.forEach { authorize(it, permitAll) }',
        'fun more(all: MutableList<String>) {\n all += "/a"\n }',
      ),
      'allow',
    ],
    [
      'a method from a property',
      java(open('HttpMethod.valueOf(method), "/a"'), '@Value("${method}") String method;'),
      'depends',
    ],
    ["Java's anchors in a regex", java(open('new RegexRequestMatcher("\\\\A/a\\\\Z", null)')), 'allow'],
    ['trim with a character', kotlin('authorize("/" + "/a/".trim(\'/\'), permitAll)'), 'depends'],
    [
      "a library's extension function",
      { 'Config.kt': kotlin('', '', 'import lib.withDocs')['Config.kt'].replace('http {', 'http.withDocs()\n http {') },
      'depends',
    ],
  ])('%s', async (_what, files, expected) => {
    expect(await outcome(files)).toBe(expected);
  });
});

describe('chains', () => {
  const opens = bean('http.authorizeHttpRequests(r -> r.anyRequest().permitAll());', 'open');
  const dsl = (method) =>
    `static class Dsl extends AbstractHttpConfigurer<Dsl, HttpSecurity> { public void ${method}(HttpSecurity http) { http.authorizeHttpRequests(r -> { ${open()} }); } }`;
  const adapter = (name, access, more = '') =>
    `@Configuration ${name} { ${more} void configure(HttpSecurity http) { http.authorizeRequests().anyRequest().${access}(); } }`;
  const other = config(bean(`http.securityMatcher("/b"); ${closed()}`));
  test.each([
    ['rules that are all under a condition', config(bean(`if (flags.on()) ${closed()}`)), {}, 'depends'],
    ['a return before the rules', config(bean(`if (flags.off()) return http.build(); ${closed()}`)), {}, 'depends'],
    ['a library that may set the matcher', config(bean(`${closed()} Library.apply(http);`)), {}, 'depends'],
    [
      'a bean of a narrower type',
      { ...other, ...config(bean(closed()).replace('SecurityF', 'DefaultSecurityF'), 'Last') },
      {},
      'deny',
    ],
    [
      'a class that is a chain',
      { ...other, 'Own.java': '@Component class Own implements SecurityFilterChain {}' },
      {},
      'depends',
    ],
    [
      'a tie with a nested class',
      config(`${opens} @Configuration static class Inner { ${bean(closed())} }`),
      {},
      'depends',
    ],
    [
      'chains for both stacks',
      config(
        `${opens} @Bean SecurityWebFilterChain flux(ServerHttpSecurity http) { return http.authorizeExchange(e -> e.anyExchange().denyAll()).build(); }`,
      ),
      {},
      'depends',
    ],
    [
      'a customizer of every chain',
      { ...java(''), 'All.java': '@Component class All implements Customizer<HttpSecurity> {}' },
      { version: '7.0' },
      'depends',
    ],
    [
      'a logout matcher under a condition',
      config(
        bean(`if (flags.on()) http.logout(l -> l.logoutRequestMatcher(new AntPathRequestMatcher("/a"))); ${closed()}`),
      ),
      {},
      'depends',
    ],
    ['a default chain alone', config(`@ConditionalOnDefaultWebSecurity ${opens}`), {}, 'allow'],
    [
      'a default chain beside another',
      config(`@ConditionalOnDefaultWebSecurity @Order(1) ${opens} ${bean(closed())}`),
      {},
      'deny',
    ],
    [
      'getOrder()',
      {
        'A.java': adapter('@Order(1) class A extends WebSecurityConfigurerAdapter', 'denyAll'),
        'B.java': adapter(
          'class B extends WebSecurityConfigurerAdapter implements Ordered',
          'permitAll',
          'public int getOrder() { return 0; }',
        ),
      },
      { version: '5.3' },
      'allow',
    ],
    [
      "a rule in a configurer's configure",
      config(
        `${dsl('configure')} ${bean('http.authorizeHttpRequests(r -> r.requestMatchers("/b").permitAll()).with(new Dsl(), d -> {});')}`,
      ),
      {},
      'depends',
    ],
    [
      'a class that the scan excludes',
      {
        ...java(''),
        'Main.java':
          '@SpringBootApplication @ComponentScan(excludeFilters = @Filter(type = ASSIGNABLE_TYPE, classes = Config.class)) class Main {}',
      },
      {},
      'depends',
    ],
    [
      'an import under a profile',
      {
        ...other,
        'Dev.java': `class Dev { ${bean(closed())} }`,
        'On.java': '@Configuration @Profile("dev") @Import(Dev.class) class On {}',
      },
      {},
      'depends',
    ],
    [
      'a profile set in code',
      {
        ...config(`@Profile("dev") @Order(1) ${opens} ${bean(closed())}`),
        'Main.java': 'class Main { void main() { new SpringApplicationBuilder(Main.class).profiles("dev").run(); } }',
      },
      {},
      'depends',
    ],
    [
      'a post-processor that replaces the rules',
      {
        ...java(''),
        'Post.java':
          '@Component class Post implements BeanPostProcessor { Object after(FilterSecurityInterceptor f) { f.setSecurityMetadataSource(null); } }',
      },
      {},
      'depends',
    ],
    [
      'a second interceptor',
      config(
        bean(
          'http.addFilterBefore(new FilterSecurityInterceptor(), FilterSecurityInterceptor.class).authorizeRequests().anyRequest().denyAll();',
        ),
      ),
      { version: '5.7' },
      'depends',
    ],
  ])('%s', async (_what, files, request, expected) => {
    expect(await outcome(files, request)).toBe(expected);
  });

  test('a chain that a library may narrow hides no other', async () => {
    const application = await load(config(`@Order(1) ${bean('Library.apply(http);', 'first')} ${bean(closed())}`));
    expect(application.check().map(({ code }) => code)).toEqual(['undecided']);
  });
});

describe("Spring's own behaviour", () => {
  const text = 'RoleHierarchyImpl.fromHierarchy("ROLE_ADMIN > ROLE_USER")';
  const hierarchy = `@Bean RoleHierarchy roles() { return ${text}; }`;
  const inKotlin = kotlin('authorize("/a", hasRole("USER"))', `@Bean\n fun roles(): RoleHierarchy = ${text}`);
  const admin = { roles: ['ADMIN'] };
  const manager = 'var user = AuthorityAuthorizationManager.hasRole("USER");';
  const guarded = 'r.requestMatchers("/a").access(user);';
  const source = '@Bean UrlBasedCorsConfigurationSource cors() { return null; }';
  const preflight = {
    method: 'OPTIONS',
    headers: { origin: 'https://a.example', 'access-control-request-method': 'GET' },
  };
  test.each([
    ['a manager made by hand has no hierarchy', java(manager + guarded, hierarchy), admin, 'deny'],
    ['unless it is given one', java(`${manager} user.setRoleHierarchy(${text}); ${guarded}`), admin, 'depends'],
    ["Kotlin's DSL has no hierarchy in 6.3", inKotlin, admin, 'deny'],
    ['and has it in 6.4', inKotlin, { ...admin, version: '6.4' }, 'allow'],
    [
      'a hierarchy under a condition',
      java(
        'r.requestMatchers("/a").hasRole("USER");',
        '@Bean RoleHierarchy roles() { var all = new RoleHierarchyImpl(); if (flags.on()) all.setHierarchy("ROLE_ADMIN > ROLE_USER"); return all; }',
      ),
      admin,
      'depends',
    ],
    [
      'a factory of managers',
      java(
        'r.requestMatchers("/a").authenticated();',
        '@Bean AuthorizationManagerFactory<Object> factory() { return null; }',
      ),
      { ...admin, version: '7.0' },
      'depends',
    ],
    [
      'a base path for every pattern',
      java(
        open(),
        '@Bean PathPatternRequestMatcher.Builder builder() { return PathPatternRequestMatcher.withDefaults().basePath("/mvc"); }',
      ),
      { version: '7.0' },
      'depends',
    ],
    [
      "MVC's trailing slash, turned on",
      java(open(), 'void configurePathMatch(PathMatchConfigurer c) { c.setUseTrailingSlashMatch(true); }'),
      { url: '/a/' },
      'depends',
    ],
    ['CORS comes with its bean from 6.2', java('', source), preflight, 'endpoint'],
    ['and not before', java('', source), { ...preflight, version: '6.1' }, 'deny'],
    ['CORS under a condition', config(bean(`if (flags.on()) http.cors(c -> {}); ${closed()}`)), preflight, 'depends'],
  ])('%s', async (_what, files, request, expected) => {
    expect(await outcome(files, request)).toBe(expected);
  });
});

test.each([
  [
    "a helper's argument",
    (role) => ({
      ...java(`r.requestMatchers("/a").access(Guards.of("${role}"));`),
      'Guards.java': 'class Guards { static Object of(String role) { return new LibraryManager(role); } }',
    }),
  ],
  [
    'a line that it shares with the next rule',
    (role) => java(`r.requestMatchers("/a")\n.access((who, c) -> has("${role}")).requestMatchers("/b").permitAll();`),
  ],
])('diff sees a change to an unread access in %s', async (_where, files) => {
  const shared = new Map();
  const [older, newer] = [await load(files('ADMIN'), '6.3', shared), await load(files('USER'), '6.3', shared)];
  expect(newer.changesSince(older).map(({ kind }) => kind)).toContain('undecided');
});

test('import says that it leaves out a regex that admits anyone', async () => {
  const application = await load(java(open('new RegexRequestMatcher("/a/[0-9]+", null)')));
  expect(application.draft()).toMatch(/Not read: the query.*Config.java:\d+.*opens nothing/);
});

test('explain shows the pattern that ignores a request, also as the second call on its line', async () => {
  const ignoring = 'web -> web.ignoring().requestMatchers("/a").requestMatchers("/b")';
  const { compiled } = await load(java('', `@Bean WebSecurityCustomizer skip() { return ${ignoring}; }`));
  expect(compiled.dialect.explain({ method: 'GET', url: '/b', headers: {} }).steps[0].text).toContain('/b');
});

test('ignoring() keeps the servlet path of an MVC matcher', async () => {
  const ignoring = 'web.ignoring().mvcMatchers("/a").servletPath("/api")';
  const files = java('', `@Bean WebSecurityCustomizer ignored() { return web -> ${ignoring}; }`);
  expect(await outcome(files, { version: '5.7', url: '/api/a' })).toBe('ignore');
  expect(await outcome(files, { version: '5.7', url: '/a' })).toBe('deny');
});
