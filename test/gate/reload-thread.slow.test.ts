import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { bundled, folderWith, ROOT } from '../support/files.js';
import { listen, send } from '../support/http.js';
import { startNode, startServe } from '../support/processes.js';

// Only the built package has the thread's file, so each test starts a process.

async function jsonFrom(args, options = {}) {
  const { code, stdout, stderr } = await startNode(args, options).exited;
  expect([code, stderr]).toEqual([0, '']);
  return JSON.parse(stdout);
}

/** Runs a program in which `gate` has opened /a, and returns the JSON that it prints. */
function runWithGate(program) {
  const prelude = `
    import { once } from 'node:events';
    import { createGate } from 'gatechain';
    const opening = (match) => ({ chains: { rules: [{ match, access: 'permitAll' }] } });
    const [logs, threads] = [[], []];
    const log = (fields, msg) => logs.push({ msg, ...fields });
    const print = (value) => console.log(JSON.stringify(value));
    process.on('worker', (thread) => threads.push(thread));
    const gate = await createGate(opening('/a'), { logger: { debug: log, info: log, warn: log, error: log } });`;
  return jsonFrom(['--input-type=module', '-e', prelude + program]);
}

test.each([[[]], [['--workers', '2']]])(
  'serve %j answers requests while a large policy is checked, and while it is compared',
  async (args) => {
    const gateway = { listen: 0, upstreams: { url: (await listen((_req, res) => res.end())).url } };
    const textOf = (rules) => JSON.stringify({ gateway, chains: { rules } });
    const rules = Array.from({ length: 2000 }, (_, n) => ({ match: `/page${n}/**`, access: 'permitAll' }));
    const cwd = folderWith({ 'gatechain.yaml': textOf(rules.slice(1)) });
    const { child, port, output } = await startServe({ cwd }, ['--log-level', 'info', ...args]);
    writeFileSync(join(cwd, 'gatechain.yaml'), textOf(rules.toReversed()));
    child.kill('SIGHUP');
    const counts = { 403: 0, 200: 0 };
    while (!/"reloaded"|"reload refused"/.test(output.stderr)) counts[(await send(port, 'GET /page0')).status]++;
    // Each request waits for the one before it, so a blocked thread would answer only a few, between its steps.
    expect(Object.keys(counts)).toEqual(['200', '403']);
    expect(counts[403], 'answers under the old policy').toBeGreaterThan(20);
    expect(counts[200], 'answers under the new policy').toBeGreaterThan(20);
  },
);

test('findings, errors, logs and changes are the same as in a bundled application, which has no thread', async () => {
  const run = (module) => jsonFrom([join(ROOT, 'test/fixtures/reload-cases.js'), module], { cwd: folderWith() });
  const threaded = await run(pathToFileURL(join(ROOT, 'dist/index.js')).href);
  const unthreaded = await run(await bundled('dist/index.js'));
  expect([threaded.threads > 0, unthreaded.threads]).toEqual([true, 0]);
  expect(threaded.results).toEqual(unthreaded.results);
  expect(threaded.results).toMatchObject({
    warning: { logs: expect.arrayContaining([expect.objectContaining({ code: 'unreachable-rule' })]) },
    error: { error: { name: 'PolicyError', findings: [{ code: 'unreachable-rule' }] } },
    sameFunction: { event: { ok: true, changes: [] } },
    otherFunction: { event: { changes: expect.arrayContaining([expect.objectContaining({ kind: 'undecided' })]) } },
    besideListAndFilter: { event: { ok: true } },
    getter: { event: { ok: true } },
    editedInPlace: { event: { changes: [{ kind: 'widened', example: { url: '/edited' } }] } },
    placeholder: { event: { changes: [{ kind: 'widened' }] } },
    fileError: { error: { findings: [{ source: 'policy.yaml:203' }] }, explained: { source: 'policy.yaml:10' } },
  });
  expect(JSON.stringify(threaded.results.placeholder.logs)).not.toContain('PRIVATE');
});

test('an edit that a program makes during the check does not take force unchecked', async () => {
  const allowed = await runWithGate(`
    const policy = opening('/b');
    process.on('worker', () => policy.chains.rules.push({ access: 'permitAll' }));
    await gate.reload(policy);
    print([threads.length, await gate.allows('/b'), await gate.allows('/c')]);`);
  expect(allowed).toEqual([1, true, false]);
});

test('reloads share a thread, which does not keep the process alive and ends when it is idle', async () => {
  const [before, after, threads] = await runWithGate(`
    const handles = () => process.getActiveResourcesInfo().filter((name) => /Port|Timeout|Worker/.test(name));
    const before = handles();
    for (const path of ['/b', '/c', '/d']) await gate.reload(opening(path));
    const [after, alive] = [handles(), setInterval(() => {}, 1000)];
    await once(threads[0], 'exit');
    clearInterval(alive);
    print([before, after, threads.length]);`);
  expect([after, threads]).toEqual([before, 1]);
  const atExit = await runWithGate(`
    await gate.reload(opening('/b'));
    process.on('beforeExit', () => print(threads.map(({ threadId }) => threadId)));`);
  // The id of a thread that has ended is -1.
  expect(atExit).toEqual([1]);
});

test.each([
  ['check', false, [{ msg: 'reload refused', reason: expect.stringContaining('thread') }]],
  ['diff', true, [{ msg: 'reloaded' }, { msg: 'access may have widened', reason: expect.stringContaining('thread') }]],
])('a thread that ends during %s is logged, and the next reload has a new one', async (job, isInForce, logs) => {
  const results = await runWithGate(`
    process.once('worker', (thread) => {
      const post = thread.postMessage.bind(thread);
      thread.postMessage = (job) => (job.name === '${job}' ? thread.terminate() : post(job));
    });
    await gate.reload(opening('/b')).catch(() => {});
    const first = [await gate.allows('/b'), [...logs]];
    await gate.reload(opening('/c'));
    print([...first, await gate.allows('/c'), threads.length]);`);
  expect(results).toMatchObject([isInForce, logs, true, 2]);
});

test('a thread that has ended between two reloads is replaced', async () => {
  const results = await runWithGate(`
    await gate.reload(opening('/b'));
    await threads[0].terminate();
    await gate.reload(opening('/c'));
    print([await gate.allows('/c'), threads.length]);`);
  expect(results).toEqual([true, 2]);
});
