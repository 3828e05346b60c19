import { describe, expect, test } from 'vitest';
import { loadSpring } from '../../src/spring/index.js';
import { folderWith } from '../support/files.js';
import { explained } from '../support/spring-models.js';

function load(files, options = {}) {
  const placed = Object.entries(files).map(([name, text]) => [
    `src/main/${/\.(java|kt)$/.test(name) ? 'java' : 'resources'}/${name}`,
    text,
  ]);
  return loadSpring(folderWith(Object.fromEntries(placed)), { version: '6.3', ...options });
}

/** `rules` and `more` are chains of calls, on the registry and on `http`. */
const config = (rules, more = '', annotation = '') => ({
  'Config.java': `package app;
@Configuration ${annotation} class Config {
  @Bean SecurityFilterChain chain(HttpSecurity http) { return http.authorizeHttpRequests(r -> r${rules})${more}.build(); }
}`,
});
const outcome = (app, request, as) => explained(app, request, as).outcome;

describe('EndpointRequest', () => {
  const open = config('.requestMatchers(EndpointRequest.toAnyEndpoint()).permitAll().anyRequest().denyAll()');
  const exposing = (include, version = '6.3') =>
    load(open, { version, properties: include ? { 'management.endpoints.web.exposure.include': include } : {} });

  test.each([
    ['info, health', '6.3', 'info', 'allow'],
    ['info, health', '6.3', 'env', 'deny'],
    ['health,env', '6.3', 'env', 'depends'],
    ['health,env', '6.3', 'beans', 'deny'],
    ['health,feature-flags', '6.3', 'featureFlags', 'depends'],
    ['*', '6.3', 'env', 'depends'],
    ['${FROM_OUTSIDE}', '6.3', 'env', 'depends'],
    ['', '6.3', 'info', 'deny'],
    ['', '5.4', 'info', 'allow'],
    ['', '5', 'info', 'depends'],
  ])('with %j exposed in %s, /actuator/%s: %s', async (include, version, id, expected) => {
    expect(outcome(await exposing(include, version), `GET /actuator/${id}`)).toBe(expected);
  });

  test('is read exactly if only health and info are exposed', async () => {
    expect((await exposing('health,info')).caveats.unread).toEqual([]);
  });
});

describe('the authorities of the anonymous', () => {
  const rules = '.requestMatchers("/guest").hasRole("GUEST").requestMatchers("/old").hasRole("ANONYMOUS")';
  const outcomes = (app) => ['/guest', '/old'].map((path) => outcome(app, `GET ${path}`));

  test.each([
    ['authorities("ROLE_GUEST", "read")', ['allow', 'challenge']],
    ['authorities(Library.GUEST)', ['depends', 'depends']],
    ['authenticationFilter(new GuestFilter())', ['depends', 'depends']],
  ])('after %s', async (call, expected) => {
    expect(outcomes(await load(config(rules, `.anonymous(a -> a.${call})`)))).toEqual(expected);
  });
});

test('a matcher whose method is a second pattern matches nothing, and check says so', async () => {
  const app = await load(
    config('.requestMatchers(new AntPathRequestMatcher("/css/**", "/js/**")).permitAll().anyRequest().denyAll()'),
  );
  expect([outcome(app, 'GET /css/a'), outcome(app, 'GET /js/a')]).toEqual(['deny', 'deny']);
  expect(app.check()).toMatchObject([{ code: 'suspicious-pattern', message: expect.stringContaining('/js/**') }]);
});

test("the fix for a request that no WebFlux chain takes has WebFlux's words", async () => {
  const app = await load({
    'Config.java': `@Configuration class Config { @Bean SecurityWebFilterChain chain(ServerHttpSecurity http) {
      return http.securityMatcher(ServerWebExchangeMatchers.pathMatchers("/a")).authorizeExchange(r -> r.anyExchange().denyAll()).build(); } }`,
  });
  expect(app.check()).toMatchObject([{ code: 'uncovered-request', fix: expect.stringContaining('anyExchange()') }]);
});

test("a bean of the application's own type SecurityConfigurer is no source of chains", async () => {
  const own = (supertype) => ({
    ...config('.anyRequest().denyAll()'),
    'SecurityConfigurer.java': `package app; interface SecurityConfigurer ${supertype} {}`,
    'More.java': 'package app; @Configuration class More { @Bean SecurityConfigurer one() { return null; } }',
  });
  expect(outcome(await load(own('')), 'GET /a')).toBe('deny');
  expect(outcome(await load(own('extends WebSecurityConfigurer<WebSecurity>')), 'GET /a')).toBe('depends');
});

describe("the application's own condition", () => {
  const files = (body, annotation = '@Conditional(Enabled.class)') => ({
    ...config('.anyRequest().denyAll()', '', annotation),
    'Open.java': `package app; @Configuration class Open {
      @Bean @Order(1) SecurityFilterChain open(HttpSecurity http) { return http.securityMatcher("/open").build(); } }`,
    'Enabled.java': `package app; class Enabled implements Condition {
      public boolean matches(ConditionContext context, AnnotatedTypeMetadata metadata) { var env = context.getEnvironment(); ${body} } }`,
    'OnMode.java':
      'package app; @Conditional(Enabled.class) @interface OnMode { String[] value(); boolean orMissing() default true; }',
  });
  const onProperty = 'return "on".equals(env.getProperty("app.mode"));';
  const byAttributes = `Map<String, Object> all = metadata.getAnnotationAttributes(OnMode.class.getName());
    String mode = env.getProperty("app.mode");
    if (mode == null) return (boolean) all.get("orMissing");
    return all.get("value") instanceof String[] && Stream.of((String[]) all.get("value")).anyMatch(one -> one.equals(mode));`;

  test.each([
    [onProperty, undefined, 'on', 'deny'],
    [onProperty, undefined, 'off', 'allow'],
    [onProperty, undefined, undefined, 'allow'],
    [onProperty, undefined, '${FROM_OUTSIDE}', 'depends'],
    ['return env.getProperty("app.mode", Boolean.class, true);', undefined, undefined, 'deny'],
    ['return env.getProperty("app.mode", Boolean.class, true);', undefined, 'false', 'allow'],
    ['return env.getProperty("os.name") == null;', undefined, undefined, 'depends'],
    ['return env.getProperty("SECURED") == null;', undefined, undefined, 'depends'],
    ['return context.getBeanFactory().containsBean("a");', undefined, undefined, 'depends'],
    ['return true;', '@Conditional({ Enabled.class, Library.class })', undefined, 'depends'],
    [byAttributes, '@OnMode("on")', 'on', 'deny'],
    [byAttributes, '@OnMode({ "a", "b" })', 'on', 'allow'],
    [byAttributes, '@OnMode("on")', undefined, 'deny'],
    [byAttributes, '@OnMode(value = "on", orMissing = false)', undefined, 'allow'],
  ])('%#: with the mode given or not', async (body, annotation, mode, expected) => {
    const app = await load(files(body, annotation), { properties: mode ? { 'app.mode': mode } : {} });
    expect(outcome(app, 'GET /a')).toBe(expected);
  });

  test('is named where it is used, with the property that it reads', async () => {
    const { inactive } = (await load(files(onProperty, '@OnMode("on")'))).caveats;
    expect(inactive).toMatchObject([
      {
        source: expect.stringMatching(/Config\.java:2$/),
        what: 'chain, by the condition @OnMode("on")',
        flag: '--property app.mode=VALUE',
      },
    ]);
  });
});
