import { createServer } from 'node:http';
import session from 'express-session';
import { protect as protectExpress } from 'gatechain/express';
import { protect } from 'gatechain/socket.io';
import { Passport } from 'passport';
import { Server } from 'socket.io';
import { describe, expect, test } from 'vitest';
import { openGate } from '../support/hosts.js';
import { listen, send } from '../support/http.js';
import { connect, handshake, TRANSPORTS } from '../support/socket-io.js';

const everyRequest = (middleware) => middleware;
/** The wrapper in Socket.IO's own guide to Passport. */
const onlyForHandshake = (middleware) => (req, res, next) =>
  req._query.sid === undefined ? middleware(req, res, next) : next();

const chainIn = (mode, more = {}) => ({ mode, authenticate: 'app', rules: { access: 'authenticated' }, ...more });

/** Socket.IO behind Passport's session. `ann` holds the cookie of a logged-in user. */
async function start(chains, wrap = everyRequest, before = (_gate, _io) => {}) {
  const { gate, logs } = await openGate({ mechanisms: { app: { type: 'application' } }, chains });
  const sessions = session({ secret: 'secret', resave: false, saveUninitialized: false });
  const passport = new Passport();
  passport.deserializeUser((id, done) => done(null, { id }));
  const server = createServer((req, res) =>
    sessions(req, res, () => {
      Object.assign(req.session, { passport: { user: 'ann' } });
      res.end();
    }),
  );
  const io = new Server(server);
  if (wrap) for (const middleware of [sessions, passport.session()]) io.engine.use(wrap(middleware));
  before(gate, io);
  protect(gate, io);
  io.on('connection', (socket) => socket.emit('hello', socket.data.principal.name ?? 'guest'));
  const { port } = await listen(server);
  const [cookie] = (await send(port, 'GET /')).headers['set-cookie'][0].split(';');
  return { port, logs, io, ann: { cookie } };
}

const warningsIn = (logs) => logs.filter(({ level }) => level !== 'info');

describe.each(TRANSPORTS)('with Passport, over %s', (transport) => {
  const only = { transports: [transport] };

  test('the user connects, and a guest is refused with no warning about the setup', async () => {
    const { port, logs, ann } = await start(chainIn('enforce'));
    expect((await handshake(port, transport)).status).toBe(401);
    expect(await connect(port, ann, only).hello).toBe('ann');
    expect(logs.map(({ msg }) => msg)).toEqual(['refused']);
  });

  test('report mode lets a guest and another origin connect', async () => {
    const { port, logs, ann } = await start(chainIn('report'));
    expect(await connect(port, {}, only).hello).toBe('guest');
    expect(await connect(port, { ...ann, origin: 'https://other.example' }, only).hello).toBe('ann');
    expect(new Set(warningsIn(logs).map(({ msg, code }) => `${msg} ${code}`))).toEqual(
      new Set(['would refuse unauthenticated', 'would refuse csrf']),
    );
  });

  test('a login that the engine does not run draws a warning that names io.engine.use', async () => {
    const { port, logs, ann } = await start(chainIn('enforce'), null);
    expect((await handshake(port, transport, ann)).status).toBe(401);
    expect(logs[0]).toMatchObject({ msg: 'policy', fix: expect.stringContaining('io.engine.use') });
  });
});

describe("another caller's sid in report mode", () => {
  const POLLING = { transports: ['polling'] };

  test('keeps an application working whose login runs only for the handshake, without a principal', async () => {
    const { port, logs, ann } = await start(chainIn('report'), onlyForHandshake);
    expect(await connect(port, ann, POLLING).hello).toBe('guest');
    expect(new Set(warningsIn(logs).map(({ msg }) => msg))).toEqual(new Set(['would refuse']));
  });

  test('is reported for a guest who logs in while connected', async () => {
    const { port, logs, ann } = await start(chainIn('report'));
    const { socket, hello } = connect(port, {}, POLLING);
    await hello;
    const post = `POST /socket.io/?EIO=4&transport=polling&sid=${socket.io.engine.id}`;
    expect((await send(port, post, ann, '3')).status).toBe(200);
    expect(logs).toContainEqual(expect.objectContaining({ msg: 'would refuse', code: 'forbidden', user: 'ann' }));
  });

  test("is refused once a socket has the owner's principal", async () => {
    const { port, ann } = await start(chainIn('report'));
    const { socket, hello } = connect(port, ann, POLLING);
    await hello;
    expect((await handshake(port, 'polling', {}, `&sid=${socket.io.engine.id}`)).code).toBe('forbidden');
  });

  test('is refused for a connection that an enforcing chain admitted', async () => {
    const { port, ann } = await start([chainIn('enforce', { match: 'GET /**' }), chainIn('report')]);
    const { sid } = await handshake(port, 'polling', ann);
    expect((await send(port, `POST /socket.io/?EIO=4&transport=polling&sid=${sid}`, {}, '40')).status).toBe(403);
  });
});

test("a polling GET is checked for CSRF also after the Express adapter has passed it in the engine's middleware", async () => {
  const { port, ann } = await start(chainIn('enforce'), everyRequest, (gate, io) =>
    io.engine.use(protectExpress(gate)),
  );
  expect((await handshake(port, 'polling', ann)).status).toBe(200);
  expect((await handshake(port, 'polling', { ...ann, origin: 'https://other.example' })).code).toBe('csrf');
});
