import { expect, test } from 'vitest';
import { basic, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { PAGE, visitorOf } from '../support/visitor.js';

test('each curl line that the demo prints gives the status that it promises', async () => {
  const { waitFor, output, child, exited } = startNode(['examples/demo/start.js'], { env: { PORT: '0' } });
  await waitFor(/stops the demo/);
  const lines = Array.from(output.stdout.matchAll(/curl (?:-u (\w+):(\S+) )?http:\S+:(\d+)(\S+) +# (\d+)/g));
  expect(lines.map((line) => line[5])).toEqual(['200', '401', '200', '403', '200']);
  for (const [line, user, password, port, path, status] of lines) {
    expect((await send(port, `GET ${path}`, user ? basic(user, password) : {})).status, line).toBe(Number(status));
  }
  const [, port, path, user, password] = /Open http:\S+:(\d+)(\S+) in a browser, and log in as (\w+) with (\S+)\./.exec(
    output.stdout,
  );
  const visitor = visitorOf(port);
  expect((await visitor.call(`GET ${path}`, PAGE)).status).toBe(302);
  await visitor.logIn(user, { password });
  expect((await visitor.call(`GET ${path}`, PAGE)).text).toContain('Hello, bob');
  child.kill();
  expect((await exited).code).toBe(0);
});
