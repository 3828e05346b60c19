import { createGate } from 'gatechain';
import { onTestFinished } from 'vitest';
import { loggerFrom } from '../../src/gate/logger.js';
import { startGateway } from '../../src/gateway/gateway.js';
import { listen, send } from './http.js';

export const HOSTS = [
  'gateway',
  'node',
  'express4',
  'express5',
  'fastify',
  'koa',
  'hono4',
  'hono5',
  'fetch',
  'nest on express',
  'nest on fastify',
];
/** The hosts that are given a `Request`, whose URL has been resolved and re-encoded. */
export const FETCH_HOSTS = ['hono4', 'hono5', 'fetch'];

/** A gate that is closed when the test ends, with the lines that it logs. */
export async function openGate(policy) {
  const logs = [];
  const logger = loggerFrom((level, fields, msg) => logs.push({ level, msg, ...fields }));
  const gate = await createGate(policy, { logger });
  onTestFinished(() => gate.close());
  const decide = async (line, headers = {}, more = {}) => {
    const [method, url] = line.split(' ');
    return gate.decide({ method, url, headers, ip: '127.0.0.1', ...more });
  };
  return { gate, logs, logger, decide };
}

/** Answers with what the application was given. */
export function echo(req, res) {
  const user = req.principal ? req.principal.name : req.headers['x-auth-user'];
  const { method, headers, rawHeaders, headersDistinct, query, principal } = req;
  res.setHeader('content-type', 'application/json');
  res.end(
    JSON.stringify({
      method,
      url: req.originalUrl ?? req.url,
      headers,
      rawHeaders,
      headersDistinct,
      query,
      principal,
      user: user ?? null,
    }),
  );
}

export async function openGateway(policy, config) {
  const opened = await openGate(policy);
  const gateway = await startGateway(() => ({ listen: '127.0.0.1:0', ...config }), opened.gate, opened.logger);
  let closing: Promise<void> | undefined;
  const close = () => {
    closing ??= gateway.close();
    return closing;
  };
  onTestFinished(close);
  const port = Number(new URL(gateway.urls[0]).port);
  return { ...opened, port, close, call: (...args) => send(port, ...args) };
}

/** Runs a policy in front of a handler, over real HTTP. The first port is the one that `call` uses. */
export async function serve(host, policy, { handler = echo, ports = [0] } = {}) {
  const reached = [];
  const application = (req, res) => {
    reached.push(req.url);
    handler(req, res);
  };
  if (host === 'gateway') {
    const upstream = await listen(application);
    return { ...(await openGateway(policy, { listen: ports, upstreams: { url: upstream.url } })), reached };
  }
  const opened = await openGate(policy);
  const { FRAMEWORKS } = await import('./frameworks.js');
  const [{ port, server }] = await Promise.all(
    ports.map(async (wanted) => listen(await FRAMEWORKS[host](opened.gate, application), wanted)),
  );
  return { ...opened, port, server, reached, call: (...args) => send(port, ...args) };
}
