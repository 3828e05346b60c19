import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { folderWith, ROOT } from '../support/files.js';
import { freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { packedFile, USER_ENV } from '../support/starters.js';

const TUTORIAL = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');
// A code block, or a row of a table of pages to open.
const STEP =
  /^```(?<language>\w+)(?: file=(?<file>\S+))?\n(?<code>[\s\S]*?)^```$|^\| http:\/\/localhost:3000(?<path>\S+) \| (?<user>\w+) \| (?<text>.+) \|$/gm;
const PASSWORD = 'correct horse battery';

/** Applies a listing whose lines begin with a blank, `+` or `-`. */
function edited(text, listing) {
  const without = (mark) => listing.replace(new RegExp(`^[${mark}].*\\n`, 'gm'), '').replace(/^./gm, '');
  expect(text).toContain(without('+'));
  return text.replace(without('+'), without('-'));
}

test('each step of the tutorial does what it says, from an empty folder', async () => {
  const [cwd, port, packed] = [join(folderWith(), 'shop'), await freePort(), await packedFile()];
  mkdirSync(cwd);
  const page = await openPage({ baseURL: `http://localhost:${port}` });
  // npx would otherwise add its own warnings about the user's npm settings to a command's output.
  const env = { ...USER_ENV, PORT: String(port), npm_config_prefer_offline: 'true', npm_config_loglevel: 'error' };
  const shell = (line) => startNode(['-ec', line], { program: 'bash', cwd, env, input: PASSWORD }).exited;
  const state = { application: undefined, user: 'Nobody' };

  async function startApplication() {
    state.application?.child.kill();
    await state.application?.exited;
    state.application = startNode(['app.mjs'], { cwd, env });
    await vi.waitFor(() => send(port, 'GET /'), 50_000);
  }

  async function visit({ path, user, text }) {
    if (user !== state.user && state.user !== 'Nobody') {
      await page.goto('/logout');
      await Promise.all([page.waitForURL(/loggedOut/), page.click('button')]);
    }
    await page.goto(path);
    if (user !== state.user) {
      await page.fill('[name=username]', user);
      await page.fill('[name=password]', PASSWORD);
      await Promise.all([page.waitForURL(path), page.press('[name=password]', 'Enter')]);
    }
    state.user = user;
    expect(await page.innerText('body')).toContain(text);
  }

  for (const { groups } of TUTORIAL.matchAll(STEP)) {
    const { language, file, code } = groups;
    if (language === undefined) await visit(groups);
    else if (language === 'diff') writeFileSync(join(cwd, file), edited(readFileSync(join(cwd, file), 'utf8'), code));
    else if (file) writeFileSync(join(cwd, file), code);
    else if (code === 'node app.mjs\n') await startApplication();
    else if (language === 'sh') {
      const { code: status, stderr } = await shell(code.replace(/path\/to\/\S+/, packed));
      expect(status, stderr).toBe(0);
    } else {
      const [command] = code.split('\n');
      const { stdout, stderr } = await shell(command.slice('$ '.length));
      expect(`${command}\n${stdout}${stderr}`).toBe(code);
      // The tutorial says that a policy with an error also stops the application.
      if (stdout.includes('1 error'))
        expect((await shell('node app.mjs')).stderr).toContain(stdout.slice(0, stdout.indexOf('\n\n')));
    }
  }
  expect(state.user).toBe('ann');
  expect(state.application.output.stderr).toMatch(/"msg":"refused".*needs role ADMIN/);
});
