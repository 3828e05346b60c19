import 'reflect-metadata';
import { createServer, IncomingMessage, ServerResponse } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { All, Controller, Module, Req, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { protect as protectExpress } from 'gatechain/express';
import { protect as protectFastify } from 'gatechain/fastify';
import { protect as protectFetch } from 'gatechain/fetch';
import * as forHono4 from 'gatechain/hono';
import { protect as protectKoa } from 'gatechain/koa';
import { GatechainModule } from 'gatechain/nest';
import { protect as protectNode } from 'gatechain/node';
import { Hono as Hono4 } from 'hono';
import { Hono as Hono5 } from 'hono5';
import Koa from 'koa';
import { onTestFinished } from 'vitest';
import { editWhenWritten } from '../../src/hosts/core/response-hooks.js';
import * as forHono5 from '../../src/hosts/hono/index.ts?hono5';

export const EXPRESS = { express4, express5 };
export const HONO = { hono4: { Hono: Hono4, ...forHono4 }, hono5: { Hono: Hono5, ...forHono5 } };
export const NEST = { 'nest on express': ExpressAdapter, 'nest on fastify': FastifyAdapter };

export const fetchServer = (fetch) => createServer(getRequestListener(fetch, { overrideGlobalObjects: false }));

export async function fastifyServer(app) {
  onTestFinished(() => app.close());
  await app.ready();
  return app.server;
}

/** Applies decorators as the compiler would: `methods` maps a name to those of the method and of its parameters. */
export function decorate(type, ofClass, methods = {}) {
  for (const [key, [ofMethod, ofParameters = []]] of Object.entries(methods)) {
    for (const [index, decorator] of ofParameters.entries()) decorator(type.prototype, key, index);
    const descriptor = Object.getOwnPropertyDescriptor(type.prototype, key);
    Object.defineProperty(type.prototype, key, Reflect.decorate(ofMethod, type.prototype, key, descriptor));
  }
  return Reflect.decorate(ofClass, type);
}

export async function nestServer(
  host,
  source,
  controllers,
  { adapterOptions, bodyParser = true, setUp = () => {} } = {},
) {
  const root = decorate(class {}, [Module({ imports: [GatechainModule.forRoot(source)], controllers })]);
  const app = await NestFactory.create(root, new NEST[host](adapterOptions), {
    bodyParser,
    logger: false,
    abortOnError: false,
  });
  onTestFinished(() => app.close());
  setUp(app);
  await app.init();
  if (host === 'nest on fastify') await app.getHttpAdapter().getInstance().ready();
  return app.getHttpServer();
}

/** Shows a handler for Node's objects what the framework's own request says. */
const seenAs = (raw, { principal, query }) => Object.assign(raw, { principal, query });

/** Runs a handler for Node's objects on a `Request`, by way of a stand-in for each. */
async function throughFetch(handler, request, principal) {
  const headers = Object.fromEntries(request.headers);
  const req = Object.defineProperties(new IncomingMessage(undefined), {
    headersDistinct: { value: Object.fromEntries([...request.headers].map(([name, value]) => [name, [value]])) },
  });
  Object.assign(req, { method: request.method, url: request.url.replace(/^\w+:\/\/[^/]+/, ''), headers, principal });
  req.push(Buffer.from(await request.arrayBuffer()));
  req.push(null);
  req.complete = true;
  const res = new ServerResponse(req);
  editWhenWritten(res, { edits: [] });
  const chunks = [];
  await new Promise((resolve) => {
    res.write = (chunk) => chunks.push(Buffer.from(chunk)) > 0;
    res.end = (chunk = '') => resolve(res.write(chunk));
    handler(req, res);
  });
  const lines = Object.entries(res.getHeaders()).flatMap(([name, value]) => [value].flat().map((one) => [name, one]));
  return new Response(chunks.some(({ length }) => length) ? Buffer.concat(chunks) : null, {
    status: res.statusCode,
    headers: lines,
  });
}

const inExpress = (express) => (gate, handler) => createServer(express().use(protectExpress(gate), handler));

const inHono =
  ({ Hono, protect }) =>
  (gate, handler) =>
    fetchServer(
      new Hono().use(protect(gate)).all('*', (c) => throughFetch(handler, c.req.raw, c.get('principal'))).fetch,
    );

const inNest = (host) => (gate, handler) => {
  class Everything {
    handle(request, reply) {
      reply.hijack?.();
      handler(request.raw ? seenAs(request.raw, request) : request, reply.raw ?? reply);
    }
  }
  const path = host === 'nest on fastify' ? '*' : '{*path}';
  const controller = decorate(Everything, [Controller()], { handle: [[All(path)], [Req(), Res()]] });
  const setUp = (app) => host === 'nest on fastify' && leaveBodies(app.getHttpAdapter().getInstance());
  return nestServer(host, gate, [controller], { setUp, bodyParser: false });
};

const leaveBodies = (app) => app.addContentTypeParser('*', (_request, _body, done) => done(null));

/** For each host that runs inside an application: a server with the gate in front of one handler. */
export const FRAMEWORKS = {
  node: (gate, handler) => createServer(protectNode(gate, handler)),
  express4: inExpress(express4),
  express5: inExpress(express5),
  async fastify(gate, handler) {
    const app = Fastify();
    app.removeAllContentTypeParsers();
    leaveBodies(app);
    await app.register(protectFastify(gate));
    app.all('*', (request, reply) => handler(seenAs(request.raw, request), reply.hijack().raw));
    return fastifyServer(app);
  },
  koa: (gate, handler) =>
    createServer(
      new Koa()
        .use(protectKoa(gate))
        .use((ctx) => {
          Object.assign(ctx, { respond: false, status: 200 });
          handler(
            Object.assign(seenAs(ctx.req, { ...ctx.state, query: ctx.query }), { originalUrl: ctx.originalUrl }),
            ctx.res,
          );
        })
        .callback(),
    ),
  hono4: inHono(HONO.hono4),
  hono5: inHono(HONO.hono5),
  fetch: (gate, handler) =>
    fetchServer(protectFetch(gate, (request, principal) => throughFetch(handler, request, principal))),
  'nest on express': inNest('nest on express'),
  'nest on fastify': inNest('nest on fastify'),
};
