import { symlinkSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadProject } from '../../src/spring/project/index.js';
import { matchesProfiles } from '../../src/spring/project/profiles.js';
import { folderWith } from '../support/files.js';

const CHAIN = 'import org.springframework.security.web.*; class C { SecurityFilterChain chain(HttpSecurity h) {} }';
const MAIN = 'import org.springframework.boot.*; @SpringBootApplication class Main {}';
const PLACE = { file: 'A.java', line: 1 };

const coordinates = (id) => {
  const [group, artifact, version, scope] = id.split(':');
  return `<groupId>${group}</groupId><artifactId>${artifact}</artifactId>${version ? `<version>${version}</version>` : ''}${scope ? `<scope>${scope}</scope>` : ''}`;
};
const pom = (name, ...parts) => `<project>${coordinates(`shop:${name}`)}${parts.join('')}</project>`;
const parent = (id) => `<parent>${coordinates(id)}</parent>`;
const needs = (...ids) =>
  `<dependencies>${ids.map((id) => `<dependency>${coordinates(id)}</dependency>`).join('')}</dependencies>`;
const imports = (id) => `<dependencyManagement>${needs(`${id}:import`)}</dependencyManagement>`;
const boot = (version) => parent(`org.springframework.boot:spring-boot-starter-parent:${version}`);
const load = (files, dir = '.', options = {}) => loadProject(join(folderWith(files), dir), options);

function codeIn(files, dir = '.') {
  const root = folderWith(files);
  return loadProject(join(root, dir)).code.map(({ file }) => relative(root, file));
}

describe('the walk', () => {
  test('leaves out tests and output, but not packages of the same names', () => {
    const kept = ['src/main/java/a/build/A.java', 'src/main/java/a/target/B.kt', 'src/main/java/test/C.java'];
    const skipped = ['src/test/java/T.java', 'src/integrationTest/I.kt', 'target/G.java', 'node_modules/x/N.java'];
    expect(codeIn(Object.fromEntries([...kept, ...skipped].map((name) => [name, ''])))).toEqual(kept);
  });

  test('follows a link out of the tree once, and none back into it', () => {
    const root = folderWith({ 'app/src/A.java': '', 'shared/B.java': '' });
    symlinkSync(root, join(root, 'app/src/up'));
    symlinkSync(join(root, 'shared'), join(root, 'app/src/shared'));
    symlinkSync(join(root, 'shared'), join(root, 'shared/again'));
    expect(loadProject(join(root, 'app')).code).toHaveLength(2);
  });

  test.each([
    ['a byte-order mark and CRLF', Buffer.from('\ufeffa\r\nb'), 'a\nb'],
    ['Latin-1', Buffer.from('"/café"', 'latin1'), '"/café"'],
    ['GBK', Buffer.from('22b9dcc0ed955c22', 'hex'), '"管理昞"'],
  ])('reads %s', (_name, bytes, text) => {
    expect(load({ 'A.java': bytes }).code[0].text).toBe(text);
  });

  test('lists a source file that is too large', () => {
    expect(load({ 'A.java': Buffer.alloc(9 * 1024 * 1024, ' ') }).unread[0].what).toMatch('larger than 8 MiB');
  });

  test('refuses a missing folder and a version that is none', () => {
    expect(() => load({}, 'gone')).toThrow('there is no such folder');
    expect(() => load({}, '.', { version: 'latest' })).toThrow('is not a version of Spring Security');
  });
});

describe('modules', () => {
  const MAVEN = {
    'pom.xml': pom('root', boot('3.2.1')),
    'web/pom.xml': pom('web', parent('shop:root'), needs('${project.groupId}:security', 'shop:tools:1:test')),
    'web/src/main/java/Main.java': MAIN,
    'libs/security/pom.xml': pom('security', needs('shop:base')),
    'libs/security/src/main/java/C.java': CHAIN,
    'base/pom.xml': pom('base'),
    'base/src/main/java/Urls.java': '',
    'tools/pom.xml': pom('tools'),
    'tools/src/main/java/Tool.java': '',
  };
  const ADMIN = { 'admin/pom.xml': pom('admin'), 'admin/src/main/java/C.java': CHAIN + MAIN };

  test.each(['web', '.'])('%s has the Maven modules that the application needs', (dir) => {
    expect(codeIn(MAVEN, dir)).toEqual([
      'web/src/main/java/Main.java',
      'libs/security/src/main/java/C.java',
      'base/src/main/java/Urls.java',
    ]);
  });

  test('a library that can also be started is no second application', () => {
    expect(codeIn({ ...MAVEN, 'libs/security/src/main/java/Main.java': MAIN })).toContain(
      'web/src/main/java/Main.java',
    );
  });

  test('a Gradle module has those of its own script and of its parent', () => {
    const files = {
      'settings.gradle': "project(':moved').projectDir = file('x/y')",
      'build.gradle': "subprojects { dependencies { api project(':moved') } }",
      'app/build.gradle.kts':
        'implementation(projects.libs.urlNames)\ntestImplementation(project(":other"))\n// api(project(":other"))',
      'libs/url-names/src/main/java/A.java': '',
      'x/y/src/main/java/B.java': '',
      'other/src/main/java/C.java': '',
    };
    expect(codeIn(files, 'app')).toEqual(['libs/url-names/src/main/java/A.java', 'x/y/src/main/java/B.java']);
  });

  test('several applications are refused with their folders', () => {
    expect(() => load({ ...MAVEN, ...ADMIN })).toThrow(
      expect.objectContaining({ fix: expect.stringMatching(/admin, .*web\.$/) }),
    );
  });

  test.each(['.', 'all'])('in %s, a module that starts several applications does not join their chains', (dir) => {
    const files = {
      'pom.xml': pom('root'),
      'all/pom.xml': pom('all', needs('shop:a', 'shop:b')),
      'all/src/main/java/All.java': `${MAIN} new SpringApplicationBuilder(A.class); new SpringApplicationBuilder(B.class);`,
      'a/pom.xml': pom('a'),
      'a/src/main/java/A.java': CHAIN + MAIN,
      'b/pom.xml': pom('b'),
      'b/src/main/java/B.java': CHAIN + MAIN,
    };
    expect(() => load(files, dir)).toThrow('holds 2 applications');
  });

  test("an application with only a library's chains is passed over and listed", () => {
    const { inactive } = load({ ...MAVEN, ...ADMIN, 'admin/pom.xml': pom('admin', needs('shop:security')) });
    expect(inactive).toMatchObject([{ flag: expect.stringMatching(/^--spring .*web$/) }]);
  });

  test('two applications in one module are chosen by package', () => {
    const files = {
      'src/main/java/a/A.java': CHAIN + MAIN,
      'src/main/java/b/B.java': CHAIN + MAIN,
      'src/main/java/U.java': '',
    };
    expect(() => load(files)).toThrow('holds 2 applications');
    expect(codeIn(files, 'src/main/java/a')).toEqual(['src/main/java/U.java', 'src/main/java/a/A.java']);
  });
});

describe('the version', () => {
  const schema = (version) => ({
    'app/s.xml': `<beans xmlns:s="http://www.springframework.org/schema/security" l="spring-security-${version}.xsd"><s:http /></beans>`,
  });
  test.each([
    ['5.7', { 'pom.xml': pom('root', boot('2.7.18')), 'app/pom.xml': pom('app', parent('shop:root')) }],
    ['4.2', { 'app/pom.xml': pom('app', boot('1.5.9.RELEASE')) }],
    [
      '5.8',
      {
        'app/pom.xml': pom(
          'app',
          boot('2.7.1'),
          '<properties><spring-security.version>5.8.2</spring-security.version></properties>',
        ),
      },
    ],
    [
      '7.0',
      {
        'pom.xml': pom('root'),
        'app/pom.xml': pom('app', imports('shop:bom:1')),
        'bom/pom.xml': pom(
          'bom',
          '<properties><b>4.0.1</b></properties>',
          imports('org.springframework.boot:spring-boot-dependencies:${b}'),
        ),
      },
    ],
    ['3.1', { 'app/pom.xml': pom('app', needs('org.springframework.security:spring-security-web:3.1.4.RELEASE')) }],
    [undefined, { 'app/pom.xml': pom('app', parent('company:parent:2.7.0')) }],
    [
      undefined,
      { 'app/pom.xml': pom('app', boot('2.7.1'), needs('org.springframework.security:spring-security-web:${v}')) },
    ],
    [undefined, { 'app/pom.xml': '<project><parent>' }],
    [
      '6.3',
      {
        'app/build.gradle':
          "// id 'org.springframework.boot' version '2.1.0'\nid 'org.springframework.boot' version '3.3.4'",
      },
    ],
    [
      '6.1',
      {
        'settings.gradle.kts': 'id("org.springframework.boot") version bootVersion',
        'gradle.properties': 'bootVersion = 3.1.0',
        'app/build.gradle.kts': '',
      },
    ],
    [
      '7.0',
      {
        'settings.gradle.kts': 'id("org.springframework.boot") version extra["bootVersion"] as String',
        'gradle.properties': 'bootVersion=4.0.3',
        'app/build.gradle.kts': '',
      },
    ],
    [
      '5.3',
      {
        'app/build.gradle':
          'ext { v = "5.3.4" }\ncompile group: "org.springframework.security", name: "spring-security-web", version: v',
      },
    ],
    [
      '6.4',
      {
        'app/build.gradle.kts': 'alias(libs.plugins.boot)',
        'app/gradle/libs.versions.toml': 'b = "3.4.0"\nboot = { id = "org.springframework.boot", version.ref = "b" }',
        'app/settings.gradle': 'x',
      },
    ],
    [
      '5.6',
      {
        'settings.gradle': 'x',
        'app/build.gradle': '',
        'buildSrc/build.gradle': 'api "org.springframework.boot:spring-boot-gradle-plugin:2.6.0"',
      },
    ],
    [undefined, { 'app/pom.xml': pom('app', boot('${a}'), `<properties><a>${'${a}'.repeat(40)}</a></properties>`) }],
    ['3.2', schema('3.2')],
    [undefined, schema('4.2')],
  ])('is %s in build %#', (version, files) => {
    expect(load(files, 'app').version?.join('.')).toBe(version);
  });
});

describe('properties', () => {
  const withResources = (files, options, others = { 'src/main/java/Main.java': MAIN }) =>
    load(
      {
        ...others,
        ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`src/main/resources/${name}`, text])),
      },
      '.',
      options,
    );

  test("follow Boot's order", () => {
    const { properties, profiles } = withResources(
      {
        'bootstrap.yml': 'a: 1\nb: 1',
        'application.yml': 'b: 2\nc: 2\nspring.profiles: { active: prod, group.prod: [eu] }',
        'application.properties': 'c=3\nd=3\nspring.config.import=more.yml',
        'more.yml': 'd: 4\ne: 4\n---\nspring.config.activate.on-profile: "!eu"\nd: 0',
        'application-prod.yml': 'e: 5\nf: 5',
        'application-eu.yml': 'f: 6\ng: 6',
        'application-dev.yml': 'a: 0',
      },
      { properties: { g: '7' } },
    );
    expect(profiles).toEqual(['prod', 'eu']);
    expect([...'abcdefg'].map((name) => properties.get(name)).join('')).toBe('1234567');
  });

  test('have relaxed names, lists and placeholders', () => {
    const { properties } = withResources({
      'application.yml': 'app:\n  open-urls: [/a, "${base}/b"]\n  is_on: yes\n  other: [/x, /y]',
      'application.properties': 'base : ${BASE:/api}\\\n   /v\\u0031\napp.other[0]=/z\nloop=${loop}',
    });
    expect(properties.list('app.openUrls')).toEqual(['/a', '/api/v1/b']);
    expect(properties.list('app.other')).toEqual(['/z']);
    expect(properties.resolve('${app.is-on} ${app.isOn:unset}', PLACE)).toBe('true unset');
    expect([properties.hasBelow('app'), properties.hasBelow('ap')]).toEqual([true, false]);
    expect(properties.get('loop').what).toMatch('refers to itself');
  });

  test('are unread where the build, the environment or a server has the value', () => {
    const { properties } = withResources({
      'application.yml': 'a: @name@\nb: ${HOME_URL}\nspring.config.import: "configserver:"',
    });
    expect(properties.get('a').flag).toBe('--property a=VALUE');
    expect(properties.get('b').flag).toBe('--property HOME_URL=VALUE');
    expect(properties.get('c').flag).toBe('--property c=VALUE');
    expect(withResources({ 'application.yml': 'a: 1\nb: [' }).properties.get('a').what).toMatch('not valid YAML');
  });

  test('are unread if the build picks their folder', () => {
    expect(withResources({ 'env/dev/application.yml': 'a: 1' }).properties.get('a').what).toMatch('search path');
  });

  test('of a profile are unread if the build chooses the profile', () => {
    const files = { 'application.yml': 'spring.profiles.active: @env@\na: 1\nb: 1', 'application-dev.yml': 'b: 2' };
    const { properties } = withResources(files);
    expect([properties.get('a'), properties.get('b').flag]).toEqual(['1', '--profile NAME']);
    expect(withResources(files, { profiles: ['dev'] }).properties.get('b')).toBe('2');
  });

  test('come from @PropertySource, XML and web.xml', () => {
    const { properties, profiles } = withResources(
      { 'one.properties': 'a=1\nc=1', 'two.properties': 'b=2\nc=2' },
      {},
      {
        'src/main/java/C.java': '@PropertySource("classpath:one.properties") class C {}',
        'src/main/webapp/c.xml': '<beans ><property-placeholder location="classpath:two.properties"/></beans>',
        'src/main/webapp/web.xml':
          '<web-app><context-param><param-name>spring.profiles.default</param-name><param-value>eu</param-value></context-param></web-app>',
      },
    );
    expect([properties.get('a'), properties.get('b'), profiles]).toEqual(['1', '2', ['eu']]);
    expect(properties.get('c').what).toMatch('two files');
  });
});

test('profile expressions', () => {
  expect(['a', '!b', 'a & !(b | c)', 'b | c', 'a & b'].map((text) => matchesProfiles(text, ['a']))).toEqual([
    true,
    true,
    true,
    false,
    false,
  ]);
  expect(() => matchesProfiles('a & b | c', [])).toThrow('malformed');
});
