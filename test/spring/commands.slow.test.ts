import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeBlocks, folderWith, ROOT } from '../support/files.js';
import { CLI, runCli, startNode } from '../support/processes.js';

const GUIDE = readFileSync(join(ROOT, 'docs/guides/spring.md'), 'utf8');
const [JAVA] = codeBlocks(GUIDE, 'java');
const CONFIG = 'src/main/java/shop/SecurityConfig.java';
const VERSION = ['--spring-version', '6.4'];
const CUSTOM = JAVA.replace('.authenticated()', '.access((who, request) -> Guard.decide(who))');

test.each(codeBlocks(GUIDE, 'console'))('the guide is right about command %#', async (block) => {
  const [command, ...lines] = block.split('\n');
  const cwd = folderWith({ [CONFIG]: JAVA, 'access.yaml': codeBlocks(GUIDE, 'yaml')[0] });
  expect((await runCli(command.split(' ').slice('$ npx gatechain'.split(' ').length), { cwd })).stdout).toBe(
    lines.join('\n'),
  );
});

test('SARIF has the finding and what was not read, each at its line', async () => {
  const cwd = folderWith({ [CONFIG]: CUSTOM });
  const { code, stdout } = await runCli(['check', '--spring', '.', ...VERSION, '--format', 'sarif'], { cwd });
  const results = JSON.parse(stdout).runs[0].results.map(({ ruleId, locations: [{ physicalLocation }] }) => [
    ruleId,
    physicalLocation.artifactLocation.uri,
    physicalLocation.region.startLine,
  ]);
  expect([code, ...results]).toEqual([1, ['unreachable-rule', CONFIG, 14], ['undecided', CONFIG, 15]]);
});

test('diff compares two folders, and the properties that unread code may see', async () => {
  const cwd = folderWith({
    [`old/${CONFIG}`]: CUSTOM,
    [`same/${CONFIG}`]: `// A comment.\n${CUSTOM}`,
    [`open/${CONFIG}`]: CUSTOM.replace('"/products/**").permitAll', '"/products/**").denyAll'),
    [`set/${CONFIG}`]: CUSTOM,
    'set/src/main/resources/application.properties': 'guard.lax=true',
  });
  const kinds = async (...folders) => {
    const { code, stdout } = await runCli(['diff', '--spring', ...folders, ...VERSION, '--json'], { cwd });
    return [code, ...new Set(JSON.parse(stdout).changes.map(({ kind }) => kind))];
  };
  expect(await kinds('old', 'same')).toEqual([0]);
  expect(await kinds('open', 'old')).toEqual([1, 'widened']);
  expect(await kinds('old', 'set')).toEqual([1, 'undecided']);
});

test('audit leaves the context path out, and map shows the rules', async () => {
  const openapi = {
    openapi: '3.0.0',
    servers: [{ url: '/shop' }],
    paths: { '/products/{id}': { get: {} }, '/orders': { get: {} } },
  };
  const cwd = folderWith({ [CONFIG]: CUSTOM, 'api.json': JSON.stringify(openapi) });
  const flags = ['--spring', '.', ...VERSION, '--property', 'server.servlet.context-path=/shop', '--json'];
  const { operations, unread } = JSON.parse(
    (await runCli(['audit', '--openapi', 'api.json', ...flags], { cwd })).stdout,
  );
  expect([...operations.map(({ reach }) => reach), unread[0].source]).toEqual(['anyone', 'depends', `${CONFIG}:15`]);
  const { html } = JSON.parse((await runCli(['map', ...flags], { cwd })).stdout);
  expect(html).toMatch(/<tr class="dead"><td class="soft">1<.*requestMatchers \/products\/export/);
  expect(html).toContain('method security');
});

test('the map says what Spring does where nothing matches, and names the requests of each row', async () => {
  const java = JAVA.replace('"/products/**"', '"/products/**", "/tags"').replace(
    '.build()',
    '.cors(cors -> {}).formLogin(form -> form.loginPage("/in").permitAll()).build()',
  );
  const { stdout } = await runCli(['map', '--spring', '.', ...VERSION], { cwd: folderWith({ [CONFIG]: java }) });
  for (const text of [
    'A request that no chain matches passes.',
    'a preflight OPTIONS request for any path, answered by the CORS filter',
    'POST /logout, answered by the filter of logout()',
    '/in, opened by formLogin().permitAll()',
    'requestMatchers /products/** or /tags, permitAll()',
  ])
    expect(stdout).toContain(text);
});

test.each([
  ['check', 'pom.xml', /add `--spring \.`/],
  ['explain GET /', 'build.gradle.kts', /add `--spring \.`/],
  ['diff . .', 'build.gradle', /use --spring/],
  ['test --spring .', 'build.gradle', /name it: gatechain test --spring \. access.yaml/],
  ['test --spring . typo.yaml', 'build.gradle', /Check the path/],
  ['check -c typo.yaml', 'pom.xml', /Check the path/],
  ['check', 'package.json', /Check the path/],
])('%s, beside %s and without a policy, says what to do', async (command, build, advice) => {
  const result = await runCli(command.split(' '), { cwd: folderWith({ [CONFIG]: JAVA, [build]: '{}' }) });
  expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(advice) });
});

test("an entry point of the application's own turns the generated login page off", async () => {
  const outcome = async (more) => {
    const cwd = folderWith({ [CONFIG]: JAVA.replace('.build()', `.formLogin(form -> {})${more}.build()`) });
    return JSON.parse(
      (await runCli(['explain', '--spring', '.', ...VERSION, 'GET', '/login', '--json'], { cwd })).stdout,
    ).outcome;
  };
  const own = '.exceptionHandling(handling -> handling.authenticationEntryPoint(new Unauthorized()))';
  expect([await outcome(''), await outcome(own)]).toEqual(['endpoint', 'challenge']);
});

test('the imported draft passes check', async () => {
  const cwd = folderWith({ [CONFIG]: CUSTOM.replace('/products/export', '/export') });
  writeFileSync(join(cwd, 'gatechain.yaml'), (await runCli(['import', '--spring', '.', ...VERSION], { cwd })).stdout);
  expect(await runCli(['check'], { cwd })).toMatchObject({ code: 0, stdout: 'gatechain.yaml: no findings\n' });
});

test.each([
  [{ 'a.txt': '' }, [], /no Spring Security configuration in/],
  [{ [CONFIG]: JAVA.replace('@Configuration', '@Configuration @Profile("prod")') }, [], /--profile prod/],
  [{ [CONFIG]: JAVA.replace('.build();', '.build((;') }, [], /could be read.*\n.*SecurityConfig.java:\d+/],
  [{ [CONFIG]: JAVA }, ['--spring-version', 'new'], /--spring-version/],
  [{ [CONFIG]: JAVA }, ['--property', 'open'], /--property app.open=true/],
])('says why it cannot answer %#', async (files, flags, message) => {
  const result = await runCli(['check', '--spring', '.', ...flags], { cwd: folderWith(files) });
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test('no other command, and not the library, loads the reader', async () => {
  const hook = `import { writeSync } from 'node:fs';
    export async function load(url, context, next) {
      const loaded = await next(url, context);
      if (/There is no Spring Security configuration/.test(loaded.source ?? "")) writeSync(2, 'loaded the reader');
      return loaded;
    }`;
  const register = "import { register } from 'node:module'; register('./hook.mjs', import.meta.url);";
  const cwd = folderWith({
    'hook.mjs': hook,
    'register.mjs': register,
    'gatechain.yaml': 'chains: []',
    [CONFIG]: JAVA,
  });
  const loads = async (...args) =>
    (await startNode(['--import', './register.mjs', ...args], { cwd }).exited).stderr.includes('loaded the reader');
  expect([
    await loads(CLI, 'check'),
    await loads(join(ROOT, 'dist/index.js')),
    await loads(CLI, 'check', '--spring', '.'),
  ]).toEqual([false, false, true]);
});
