import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadSpring } from '../../src/spring/index.js';
import { folderWith } from '../support/files.js';

const SECURITY = 'org.springframework.security';
const WEB_INF = 'src/main/webapp/WEB-INF';

const beans = (body) =>
  `<b:beans xmlns="http://www.springframework.org/schema/security" xmlns:b="http://www.springframework.org/schema/beans">\n${body}</b:beans>`;
const rule = (pattern, access, more = '') => `<intercept-url pattern="${pattern}" access="${access}" ${more}/>\n`;
const http = (attributes, ...children) => `<http ${attributes}>\n${children.join('')}</http>\n`;
const bean = (id, type, body = '') => `<b:bean id="${id}" class="${SECURITY}.${type}">${body}</b:bean>`;
const argument = (body) => `<b:constructor-arg>${body}</b:constructor-arg>`;
const value = (text) => `<b:value>${text}</b:value>`;
const webXml = (locations, more = '') =>
  `<web-app><context-param><param-name>contextConfigLocation</param-name><param-value>${locations}</param-value></context-param>${more}</web-app>`;
const CLOSED = beans(http('', rule('/**', 'denyAll')));
const OPEN = beans(http('', rule('/**', 'permitAll')));

const tree = (files, options = {}) => loadSpring(folderWith(files), { version: '5.7', ...options });
const read = (body, version = '5.7', files = {}) => tree({ 'security.xml': beans(body), ...files }, { version });

function explain(app, request, ...authorities) {
  const [method, url] = request.includes(' ') ? request.split(' ') : ['GET', request];
  return app.compiled.dialect.explain(
    { method, url, headers: {} },
    authorities.length > 0 ? { authorities } : undefined,
  );
}
const outcome = (...args) => explain(...args).outcome;

describe('http', () => {
  test('has the lines of its rules, whatever the prefix', async () => {
    const text = `<beans xmlns:x="http://www.springframework.org/schema/security">\r\n<!-- <x:http/>\r\n-->\r\n<x:http>\r\n<x:intercept-url\r\npattern="/&#97;" access="hasRole('A') &amp;&amp; true"/></x:http></beans>`;
    const found = explain(await tree({ 's.xml': text }), '/a', 'ROLE_B');
    expect([found.outcome, basename(found.source)]).toEqual(['deny', 's.xml:5']);
  });

  test.each([
    ['5.7', '', 'allow'],
    ['5.8', 'use-authorization-manager="true"', 'challenge'],
    ['6.1', '', 'deny'],
    ['6.1', 'use-authorization-manager="false"', 'allow'],
  ])('in %s with "%s", a request without a rule gets %s', async (version, attributes, expected) => {
    expect(outcome(await read(http(`request-matcher="ant" ${attributes}`, rule('/a', 'denyAll')), version), '/b')).toBe(
      expected,
    );
  });

  test('before 4.0 takes a list of attributes, and a rule without access does not count', async () => {
    const rules = [
      '<intercept-url pattern="/**" requires-channel="https"/>',
      rule('/a', 'ROLE_A, ROLE_B'),
      rule('/b', 'IS_AUTHENTICATED_ANONYMOUSLY'),
      rule('/**', 'IS_AUTHENTICATED_FULLY'),
    ];
    const app = await read(http('auto-config="true"', ...rules), '3.2');
    expect([
      outcome(app, '/a', 'ROLE_B'),
      outcome(app, '/a', 'ROLE_C'),
      outcome(app, '/b'),
      outcome(app, '/c'),
    ]).toEqual(['allow', 'deny', 'allow', 'challenge']);
    expect(outcome(app, 'POST /j_spring_security_check')).toBe('endpoint');
  });

  test('in 3.0 tries filters="none" first, and then the rules with a method', async () => {
    const rules = [
      rule('/**', 'ROLE_A'),
      rule('/a', 'ROLE_B', 'method="GET"'),
      '<intercept-url pattern="/css/**" filters="none"/>',
    ];
    const app = await read(http('', ...rules), '3.0');
    expect([outcome(app, '/a', 'ROLE_A'), outcome(app, '/css/a')]).toEqual(['deny', 'ignore']);
  });

  test('with security="none" keeps its position, and is reported when it is hidden', async () => {
    const none = (pattern) => `<http pattern="${pattern}" security="none"/>\n`;
    const app = await read(
      none('/img/**') + none('/img/a') + http('pattern="/api/**"', rule('/**', 'denyAll')) + none('/*/doc'),
    );
    expect([outcome(app, '/api/doc', 'A'), outcome(app, '/img/a')]).toEqual(['deny', 'ignore']);
    expect(
      app
        .check()
        .filter(({ code }) => code === 'unreachable-chain')
        .map(({ source }) => basename(source)),
    ).toEqual(['security.xml:3']);
  });

  test('resolves properties, constants and matcher beans', async () => {
    const matcher = bean(
      'm',
      'web.util.matcher.NegatedRequestMatcher',
      argument(bean('', 'web.util.matcher.AntPathRequestMatcher', argument(value('/open')))),
    );
    const rules = [
      rule('/${base}/#{T(a.Urls).DOC}', 'permitAll'),
      '<intercept-url request-matcher-ref="m" access="denyAll"/>',
    ];
    const app = await read(http('', ...rules) + matcher, '5.7', {
      'application.properties': 'base=api',
      'a/Urls.java': 'package a; class Urls { static final String DOC = "d" + "oc"; }',
    });
    expect(['/api/doc', '/open', '/api/x'].map((url) => outcome(app, url, 'A'))).toEqual(['allow', 'allow', 'deny']);
  });

  test('is refused for 2.0', async () => {
    const text = beans('<http a="spring-security-2.0.4.xsd"/>');
    await expect(tree({ 's.xml': text }, { version: undefined })).rejects.toThrow('is for Spring Security 2.0');
  });
});

describe('decision managers', () => {
  const HIERARCHY = bean(
    'h',
    'access.hierarchicalroles.RoleHierarchyImpl',
    `<b:property name="hierarchy">${value('ROLE_TOP > ROLE_A\nROLE_A > ROLE_B')}</b:property>`,
  );
  const ROLES = bean('', 'access.vote.RoleVoter');
  test.each([
    ['AffirmativeBased', ROLES, 'ROLE_A', 'allow'],
    ['UnanimousBased', ROLES, 'ROLE_A', 'deny'],
    ['AffirmativeBased', ROLES, 'ROLE_TOP', 'deny'],
    ['UnanimousBased', bean('', 'access.vote.RoleHierarchyVoter', '<b:constructor-arg ref="h"/>'), 'ROLE_TOP', 'allow'],
    ['AffirmativeBased', `${ROLES}<b:bean class="shop.Voter"/>`, 'ROLE_C', 'depends'],
  ])('%s, case %#', async (type, voters, authority, expected) => {
    const manager = bean('d', `access.vote.${type}`, argument(`<b:list>${voters}</b:list>`));
    const app = await read(
      http('access-decision-manager-ref="d"', rule('/**', 'ROLE_A,ROLE_B')) + manager + HIERARCHY,
      '3.2',
    );
    expect(outcome(app, '/a', authority)).toBe(expected);
  });

  test('an expression handler has its own prefix and hierarchy', async () => {
    const handler = bean(
      'e',
      'web.access.expression.DefaultWebSecurityExpressionHandler',
      '<b:property name="roleHierarchy" ref="h"/><b:property name="defaultRolePrefix" value=""/>',
    );
    const app = await read(
      http('', '<expression-handler ref="e"/>', rule('/a', "hasRole('ROLE_B')"), rule('/b', "hasRole('B')")) +
        handler +
        HIERARCHY,
    );
    expect([outcome(app, '/a', 'ROLE_TOP'), outcome(app, '/b', 'ROLE_B')]).toEqual(['allow', 'deny']);
  });

  test("an interceptor of the application's own leaves the answer open", async () => {
    const app = await read(
      `${http('', rule('/**', 'permitAll'), '<custom-filter ref="db"/>')}<b:bean id="db" class="shop.Db"/>`,
      '5.7',
      {
        'Db.java': 'class Db extends AbstractSecurityInterceptor {}',
      },
    );
    expect(outcome(app, '/a')).toBe('depends');
  });

  test('a FilterChainProxy is read with its interceptor', async () => {
    const chains = '<filter-chain pattern="/css/**" filters="none"/><filter-chain pattern="/**" filters="i"/>';
    const source = `<filter-security-metadata-source>${rule('/a', 'ROLE_A')}</filter-security-metadata-source>`;
    const app = await read(
      bean('springSecurityFilterChain', 'web.FilterChainProxy', argument(`<b:list>${chains}</b:list>`)) +
        bean(
          'i',
          'web.access.intercept.FilterSecurityInterceptor',
          `<b:property name="accessDecisionManager" ref="d"/><b:property name="securityMetadataSource">${source}</b:property>`,
        ) +
        bean('d', 'access.vote.AffirmativeBased', argument(ROLES)),
      '3.2',
    );
    expect([outcome(app, '/css/a'), outcome(app, '/a', 'ROLE_A'), outcome(app, '/a', 'ROLE_B')]).toEqual([
      'ignore',
      'allow',
      'deny',
    ]);
  });
});

describe('the files that are loaded', () => {
  const ALTERNATIVES = { 'src/main/resources/sec/closed.xml': CLOSED, 'src/main/resources/sec/open.xml': OPEN };
  const importing = (body) => ({
    ...ALTERNATIVES,
    [`${WEB_INF}/web.xml`]: webXml('/WEB-INF/root.xml'),
    [`${WEB_INF}/root.xml`]: beans(body),
  });

  test('are those of web.xml, in its order', async () => {
    const files = {
      ...ALTERNATIVES,
      [`${WEB_INF}/web.xml`]: webXml('/WEB-INF/z.xml classpath:sec/closed.xml'),
      [`${WEB_INF}/z.xml`]: beans(http('pattern="/a"')),
    };
    const app = await tree(files);
    expect([outcome(app, '/a', 'A'), outcome(app, '/b', 'A')]).toEqual(['allow', 'deny']);
    expect(app.caveats.inactive.map(({ source }) => basename(source))).toEqual(['open.xml:1']);
  });

  test('depend on a property in a location', async () => {
    const files = importing('<b:import resource="classpath:sec/${mode}.xml"/>');
    const app = await tree(files);
    expect(outcome(app, '/a', 'A')).toBe('depends');
    expect(app.caveats.unread.map(({ flag }) => flag)).toContain('--property mode=VALUE');
    expect(app.check().filter(({ code }) => code.startsWith('unreachable'))).toEqual([]);
    expect(outcome(await tree(files, { properties: { mode: 'closed' } }), '/a', 'A')).toBe('deny');
  });

  test('depend on profiles', async () => {
    const under = (profile, name) =>
      `<b:beans profile="${profile}"><b:import resource="classpath:sec/${name}.xml"/></b:beans>`;
    const files = importing(under('dev', 'open') + under('!dev', 'closed'));
    expect(outcome(await tree(files), '/a', 'A')).toBe('deny');
    expect(outcome(await tree(files, { profiles: ['dev'] }), '/a', 'A')).toBe('allow');
  });

  test('are those of @ImportResource, and not known if nothing names them', async () => {
    const code = '@ImportResource("classpath:sec/closed.xml") class C { @Profile("x") class D {} }';
    expect(outcome(await tree({ ...ALTERNATIVES, 'src/main/java/C.java': code }), '/a', 'A')).toBe('deny');
    expect(outcome(await tree(ALTERNATIVES), '/a', 'A')).toBe('depends');
  });

  test('may be broken', async () => {
    const broken = beans('<http pattern="/a">\n<oops></http>');
    const app = await tree({
      ...importing('<b:import resource="a.xml"/><b:import resource="classpath:sec/closed.xml"/>'),
      [`${WEB_INF}/a.xml`]: broken,
    });
    expect([outcome(app, '/a', 'A'), basename(app.caveats.unread[0].source)]).toEqual(['depends', 'a.xml:3']);
  });

  test('see only the requests of the filter-mapping', async () => {
    const name = '<filter-name>springSecurityFilterChain</filter-name>';
    const filter = `<filter>${name}<filter-class>a.DelegatingFilterProxy</filter-class></filter><filter-mapping>${name}<url-pattern>*.do</url-pattern></filter-mapping>`;
    const app = await tree({ ...ALTERNATIVES, [`${WEB_INF}/web.xml`]: webXml('classpath:sec/closed.xml', filter) });
    expect([outcome(app, '/a/b.do', 'A'), outcome(app, '/a/b.jsp')]).toEqual(['deny', 'ignore']);
  });
});
