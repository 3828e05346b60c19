import { once } from 'node:events';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { parse } from 'yaml';
import { openPage } from '../support/browser.js';
import { folderWith } from '../support/files.js';
import { guideBlocks, serveGuide, submitLogin } from '../support/guides.js';
import { freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { condaPrograms } from '../support/starters.js';
import { visitorOf } from '../support/visitor.js';

const env = { JUPYTER_TOKEN: 'j'.repeat(48) };
const NOTEBOOK = {
  nbformat: 4,
  nbformat_minor: 4,
  metadata: { kernelspec: { name: 'python3', display_name: 'Python 3' } },
  cells: [{ cell_type: 'code', source: 'print(6 * 7)', metadata: {}, outputs: [], execution_count: null }],
};
// Keeps JupyterLab from calling the internet.
const OFFLINE = [
  '--LabApp.news_url=',
  '--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate',
  '--LabApp.extension_manager=readonly',
];

async function startJupyter() {
  const [bin, port] = [await condaPrograms('jupyterlab=4'), await freePort()];
  const cwd = folderWith({ 'a.ipynb': JSON.stringify(NOTEBOOK), 'a;b.txt': 'text' });
  const [program, ...args] = guideBlocks('applications/jupyter', 'sh')[0].trim().split(' ');
  const { output } = startNode([...args, `--port=${port}`, '--allow-root', '--expose-app-in-browser', ...OFFLINE], {
    program: join(bin, program),
    cwd,
    env: { ...env, HOME: cwd, PATH: `${bin}:${process.env.PATH}` },
  });
  await vi.waitFor(() => send(port, 'GET /api').catch(() => expect.fail(output.stderr)), 120_000);
  return { port, url: `http://127.0.0.1:${port}` };
}

test('JupyterLab runs a cell behind the login, and can keep its own login as a second step', async () => {
  const jupyter = await startJupyter();
  const { port, call, logs } = await serveGuide('applications/jupyter', jupyter.url, { env });
  const page = await openPage();
  page.setDefaultTimeout(90_000);
  const origin = `http://lab.corp.test:${port}`;
  const runCommand = (name) => page.evaluate((id) => void globalThis.jupyterapp.commands.execute(id), name);

  await page.goto(`${origin}/lab/tree/a.ipynb`);
  await submitLogin(page);
  await page.getByText('| Idle').waitFor();
  await runCommand('notebook:run-all-cells');
  expect(await page.locator('.jp-OutputArea-output').innerText()).toContain('42');
  expect(logs.filter(({ level }) => level !== 'info')).toEqual([]);

  const ann = visitorOf(port);
  await ann.logIn('ann');
  const [{ id }] = (await ann.call('GET /api/kernels')).json;
  const cookie = `gatechain=${ann.jar.get('gatechain')}`;
  const openKernel = (headers) =>
    once(new WebSocket(`ws://127.0.0.1:${port}/api/kernels/${id}/channels`, { headers }), 'open');
  await expect(openKernel({})).rejects.toThrow('401');
  await expect(openKernel({ cookie, origin: 'http://other.test' })).rejects.toThrow('403');
  expect((await call('GET /api/kernels', { authorization: `token ${env.JUPYTER_TOKEN}` })).status).toBe(401);
  expect((await send(jupyter.port, 'GET /api/kernels')).status).toBe(403);
  expect((await ann.call('GET /api/contents/a%3Bb.txt')).json.code).toBe('bad_path');

  page.on('dialog', (dialog) => dialog.accept());
  await runCommand('filemenu:logout');
  await page.getByRole('button', { name: 'Log out' }).click();
  await page.getByText('You are logged out').waitFor();

  const logInWithoutFilter = async (form) => {
    const change = (policy) => {
      delete policy.filters;
      delete policy.chains[0].filters;
      Object.assign(policy.mechanisms.web, form);
    };
    await page.context().clearCookies();
    await page.goto(
      `http://lab.corp.test:${(await serveGuide('applications/jupyter', jupyter.url, { env, change })).port}/lab`,
    );
    await submitLogin(page);
  };
  await logInWithoutFilter({});
  await page.getByText('You are logged in as ann').waitFor();
  await logInWithoutFilter(parse(guideBlocks('applications/jupyter', 'yaml')[1]).mechanisms.web);
  await page.locator('#password_input').fill(env.JUPYTER_TOKEN);
  await page.locator('#login_submit').click();
  await page.waitForURL(/\/lab/, { waitUntil: 'commit' });
  expect((await page.evaluate(() => fetch('/api/kernels').then((answer) => answer.json())))[0].id).toBe(id);
});
