import { AsyncLocalStorage } from 'node:async_hooks';
import { gunzipSync } from 'node:zlib';
import compression from 'compression';
import express from 'express';
import { createGate } from 'gatechain';
import helmet from 'helmet';
import morgan from 'morgan';
import { describe, expect, test, vi } from 'vitest';
import { ann, robot, withRules } from '../support/callers.js';
import { loadYaml } from '../support/files.js';
import { echo, FETCH_HOSTS, HOSTS, openGate, serve } from '../support/hosts.js';

const RULES = [{ match: '/public/**', access: 'permitAll' }, { access: 'authenticated' }];
const withFilters = (filters, chain = {}) => withRules(RULES, { filters: Object.keys(filters), ...chain }, { filters });

describe.each(HOSTS.filter((host) => !FETCH_HOSTS.includes(host)))('middleware in %s', (host) => {
  const start = (use, keys = {}, handler = echo) =>
    serve(host, withFilters({ own: { type: 'middleware', use, ...keys } }), { handler });

  test('morgan, helmet and compression run unchanged, and only where they are wanted', async () => {
    const lines = [];
    const text = 'compress me '.repeat(500);
    const filters = {
      log: {
        type: 'middleware',
        use: morgan(':method :url :status', { stream: { write: (line) => lines.push(line) } }),
        only: 'POST /**',
      },
      helmet: { type: 'middleware', use: helmet(), except: '/public/**' },
      gzip: { type: 'middleware', use: compression(), only: '/big', phase: 'after' },
    };
    const handler = (_req, res) =>
      res.writeHead(200, { 'Content-Type': 'text/plain', 'Set-Cookie': ['a=1', 'b=2'] }).end(text);
    const { call } = await serve(host, withFilters(filters), { handler });

    const big = await call('GET /big', { ...ann, 'accept-encoding': 'gzip' });
    expect(big.headers).toMatchObject({
      'content-encoding': 'gzip',
      'x-frame-options': 'SAMEORIGIN',
      'set-cookie': ['a=1', 'b=2'],
    });
    expect(gunzipSync(big.bytes).toString()).toBe(text);
    const plain = await call('GET /public/a', { 'accept-encoding': 'gzip' });
    expect([plain.text, plain.headers['content-security-policy'], plain.headers['x-frame-options']]).toEqual([
      text,
      undefined,
      'DENY',
    ]);
    expect((await call('POST /a')).headers['content-security-policy']).toContain('default-src');
    await call('POST /public/a');
    await expect.poll(() => lines).toEqual(['POST /a 401\n', 'POST /public/a 200\n']);
  });

  test('next continues once, in the context in which it was called', async () => {
    const storage = new AsyncLocalStorage();
    const use = (_req, _res, next) => storage.run('traced', () => [next(), next(), setImmediate(next)]);
    const { call, reached } = await start(use, {}, (_req, res) => res.end(storage.getStore()));
    expect((await call('GET /a', robot)).text).toBe(host === 'gateway' ? '' : 'traced');
    await call('GET /a');
    expect(reached).toEqual(['/a']);
  });

  test('several cookies survive without security headers too', async () => {
    const filters = { own: { type: 'middleware', use: (_req, res, next) => res.setHeader('x-own', 'yes') && next() } };
    const handler = (_req, res) => res.setHeader('set-cookie', ['a=1', 'b=2']).end();
    const { call } = await serve(host, withFilters(filters, { headers: false }), { handler });
    expect((await call('GET /public/a')).headers).toMatchObject({ 'x-own': 'yes', 'set-cookie': ['a=1', 'b=2'] });
  });

  if (host !== 'gateway')
    test('one that sends its headers early still goes on', async () => {
      const { call } = await start(
        (_req, res, next) => next(res.flushHeaders()),
        {},
        (_req, res) => res.end('rest'),
      );
      expect((await call('GET /public/a')).text).toBe('rest');
    });

  test('it may answer by itself, and then nothing else runs', async () => {
    const { call, reached } = await start((_req, res, next) => {
      res.end('mine');
      next();
    });
    expect(await call('GET /a')).toMatchObject({ status: 200, text: 'mine', headers: { 'x-frame-options': 'DENY' } });
    expect(reached).toEqual([]);
  });

  test('after the rule it sees the principal and no password, and its headers reach the application', async () => {
    const use = (req, _res, next) => {
      req.headers['x-seen'] = `${req.principal.name} ${req.headers['x-api-key']}`;
      next();
    };
    const { call } = await start(use, { phase: 'after' });
    expect((await call('GET /a', robot)).json.headers['x-seen']).toBe('robot undefined');
  });

  test.each([
    ['gives next an error', (_req, _res, next) => next(new Error('broken')), 500],
    ["gives next a client's fault", (_req, _res, next) => next({ status: 413 }), 413],
    ['throws', () => JSON.parse('{'), 500],
    ['rejects', async () => Promise.reject(), 500],
    ['never calls next', () => {}, 500],
    ['rewrites the URL', (req, _res, next) => Object.assign(req, { url: '/admin' }) && next(), 500],
    ['changes the method', (req, _res, next) => Object.assign(req, { method: 'DELETE' }) && next(), 500],
  ])('one that %s lets nothing in', async (_what, use, status) => {
    const { call, reached } = await start(use, { timeout: '50ms' });
    expect([(await call('GET /public/a')).json.status, reached]).toEqual([status, []]);
  });
});

test.each(FETCH_HOSTS)('%s cannot run middleware, and says so at start', async (host) => {
  await expect(serve(host, withFilters({ own: { type: 'middleware', use: helmet() } }))).rejects.toThrow(
    /cannot run a `middleware` filter/,
  );
});

test('the gateway does not relay a request whose body a middleware has eaten', async () => {
  const { call, logs } = await serve('gateway', withFilters({ own: { type: 'middleware', use: express.json() } }));
  expect((await call('POST /public/a', { 'content-type': 'application/json' }, '{}')).status).toBe(500);
  expect(logs.at(-1).reason).toMatch(/has read the body/);
});

test.each(HOSTS)('a custom filter edits, refuses and hears the end in %s', async (host) => {
  const ended = [];
  const run = async ({ request, principal, setRequestHeader, setResponseHeader, whenDone }) => {
    if (request.path === '/no') return false;
    if (request.path === '/tea') return { status: 418, body: { tea: true } };
    if (request.path === '/success') return { status: 200 };
    if (request.path === '/split') setResponseHeader('x-a', 'a\r\nx-b: b');
    setRequestHeader('X-Tenant', principal.name);
    setResponseHeader('X-Served', 'yes');
    whenDone(({ status }) => ended.push(status));
  };
  const { call, reached } = await serve(host, withFilters({ own: { type: 'custom', run, phase: 'after' } }));
  expect(await call('GET /a', { ...ann, 'x-tenant': 'other' })).toMatchObject({
    json: { headers: { 'x-tenant': 'ann' } },
    headers: { 'x-served': 'yes' },
  });
  expect((await call('GET /no', ann)).json).toMatchObject({ status: 403, code: 'filter_refused' });
  expect(await call('GET /tea', ann)).toMatchObject({ status: 418, json: { tea: true } });
  expect([(await call('GET /success', ann)).status, (await call('GET /split', ann)).status]).toEqual([500, 500]);
  expect([reached, ended]).toEqual([['/a'], [200]]);
});

test('start and stop run once, in order and in reverse, and only for listed filters', async () => {
  const calls = [];
  const hooks = {
    start: async ({ name }) => calls.push(`start ${name}`),
    stop: async ({ name }) => calls.push(`stop ${name}`),
  };
  const filters = { a: { type: 'custom', run: vi.fn(), ...hooks }, b: { type: 'middleware', use: vi.fn(), ...hooks } };
  const policy = withFilters(filters);
  const { gate } = await openGate({ ...policy, filters: { ...filters, unlisted: filters.a } });
  expect(gate.explain({ method: 'GET', url: '/public/a' })).toMatchObject({ outcome: 'allow', filters: ['a', 'b'] });
  expect(filters.a.run).not.toHaveBeenCalled();
  await Promise.all([gate.close(), gate.close()]);
  expect(calls.splice(0)).toEqual(['start a', 'start b', 'stop b', 'stop a']);

  const failing = { ...filters, b: { ...filters.b, start: () => Promise.reject(new Error('no database')) } };
  await expect(createGate(withFilters(failing))).rejects.toThrow(/`start` of filter b failed: no database/);
  expect(calls).toEqual(['start a', 'stop a']);
});

test('a file names its code with module, which may export start and stop', async () => {
  const yaml = (module) =>
    `filters: { own: { type: middleware, module: ${module} } }\nchains: { filters: own, rules: { access: permitAll } }`;
  const code = `let state = 'new';
    export const start = () => { state = 'started'; };
    export default (req, res) => res.end(state);`;
  const { call } = await serve('gateway', await loadYaml(yaml('./code/own.mjs'), {}, { 'code/own.mjs': code }));
  expect((await call('GET /')).text).toBe('started');
  await expect(createGate(await loadYaml(yaml('./gone.mjs')))).rejects.toThrow(
    /gatechain.yaml:1.*Cannot import .\/gone.mjs/s,
  );
});
