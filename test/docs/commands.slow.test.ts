import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { createProgram } from '../../src/cli/program.js';
import { codeBlocks, folderWith, manualPages, ROOT } from '../support/files.js';
import { guideBlocks } from '../support/guides.js';
import { send } from '../support/http.js';
import { CLI, startNode, startServe } from '../support/processes.js';

const WORKFLOW = parse(guideBlocks('proving', 'yml')[0]).jobs.access.steps.flatMap(({ run }) => run ?? []);

/** Runs a job's commands in a repository whose base branch has `base`, and whose working tree has `change` on top. */
async function runJob(commands, base, change) {
  const [cwd, temp] = [folderWith(base), folderWith({})];
  const git = (...args) => execFileSync('git', args, { cwd, env: { PATH: process.env.PATH }, stdio: 'pipe' });
  git('init');
  git('add', '.');
  git('-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-m', 'Base');
  git('update-ref', 'refs/remotes/origin/main', 'HEAD');
  for (const [name, text] of Object.entries(change)) writeFileSync(join(cwd, name), text);
  const script = commands.filter((line) => line !== 'npm ci').join('\n');
  const summary = join(temp, 'summary.md');
  const { code } = await startNode(['-ec', script.replaceAll('npx gatechain', '"$NODE" "$CLI"')], {
    program: 'sh',
    cwd,
    env: { NODE: process.execPath, CLI, RUNNER_TEMP: temp, GITHUB_BASE_REF: 'main', GITHUB_STEP_SUMMARY: summary },
  }).exited;
  return { code, summary: readFileSync(summary, 'utf8') };
}

test("the guide's workflow passes an unchanged policy, and fails one that opens more", async () => {
  const [policy] = guideBlocks('proving', 'yaml');
  const run = (text) => runJob(WORKFLOW, { 'gatechain.yaml': policy }, { 'gatechain.yaml': text });
  expect((await run(policy)).code).toBe(0);
  expect(await run(policy.replace('GET /**', '/**'))).toEqual({ code: 1, summary: expect.stringContaining('widened') });
});

test("the Spring guide's commands for that workflow fail a change that opens more", async () => {
  const file = 'src/main/java/shop/SecurityConfig.java';
  const java = guideBlocks('spring', 'java')[0].replace('/products/export', '/reports/**');
  const base = {
    [file]: java,
    'access.yaml': guideBlocks('spring', 'yaml')[0],
    'build.gradle': "plugins { id 'org.springframework.boot' version '3.4.1' }\n",
  };
  const commands = [WORKFLOW.find((line) => line.startsWith('git ')), guideBlocks('spring', 'sh').at(-1)];
  expect(await runJob(commands, base, { [file]: java.replace('hasRole("ADMIN")', 'authenticated()') })).toEqual({
    code: 1,
    summary: expect.stringMatching(/widened.* From base\/src\/main\/\S+ .* to src\/main\//),
  });
});

test("the Spring guide's map, import and local diff run", async () => {
  const file = 'app/src/main/java/shop/SecurityConfig.java';
  const java = guideBlocks('spring', 'java')[0].replace('/products/export', '/reports/**');
  const [, overview, review] = guideBlocks('spring', 'sh');
  const commands = [
    'cd app; git init -q -b main; git add .; git -c user.name=test -c user.email=test@example.com commit -qm Base',
    `${overview}npx gatechain check; test -s access.html`,
    `{ ${review}} > "$GITHUB_STEP_SUMMARY"`,
  ];
  const base = { [file]: java, 'app/build.gradle': "plugins { id 'org.springframework.boot' version '3.4.1' }\n" };
  expect(await runJob(commands, base, {})).toEqual({ code: 0, summary: expect.stringContaining('No change') });
});

test("the container's command serves the pod's policy, and answers its probes", async () => {
  const [policy] = guideBlocks('deployment', 'yaml');
  const [container] = parse(guideBlocks('deployment', 'yml')[0]).containers;
  const [, command, ...args] = JSON.parse(/^CMD (.+)/m.exec(guideBlocks('deployment', 'dockerfile')[0])[1]);
  const probes = [container.livenessProbe.httpGet, container.readinessProbe.httpGet];
  for (const { port } of probes) expect(parse(policy).gateway.management.listen).toBe(`0.0.0.0:${port}`);

  const cwd = folderWith({
    'gatechain.yaml': policy.replace(/0\.0\.0\.0:\d+/g, '127.0.0.1:0').replace(/^store:.*/m, ''),
  });
  const inFolder = args.map((arg) => arg.replace(container.volumeMounts[0].mountPath, cwd));
  const { waitFor } = await startServe({ cwd }, inFolder);
  const [, port] = await waitFor(/management on \S+:(\d+)/);
  expect(command).toBe('serve');
  for (const { path } of probes) expect((await send(Number(port), `GET ${path}`)).status).toBe(200);
});

test('each command line in the manual has a command, flags and arguments that exist', async () => {
  const lines = manualPages()
    .flatMap((page) =>
      codeBlocks(readFileSync(join(ROOT, page), 'utf8').replace(/^ +```/gm, '```'), '(?:sh|console|yml|ini)'),
    )
    .flatMap((code) =>
      Array.from(
        code.matchAll(/(?:^ *|\$ |npx |bin\/)gatechain ([a-z].*?)(?: +(?:#|&|2?>).*)?$/gm),
        ([, line]) => line,
      ),
    );
  const withoutEffects = (command) => {
    command.configureOutput({ writeErr() {} });
    if (command.commands.length === 0) command.action(() => {});
    for (const inner of command.commands) withoutEffects(inner);
    return command;
  };
  expect(lines.length).toBeGreaterThan(50);
  for (const line of lines)
    await expect(
      withoutEffects(createProgram()).parseAsync(line.split(' '), { from: 'user' }),
      line,
    ).resolves.toBeDefined();
});
