// express.js none | gatechain POLICY | passport | session FILE_OR_REDIS_URL
// The variable HEADERS adds helmet, and DICTIONARY_MODE the tuning of src/hosts/express/dictionary-mode.ts.
import { createPublicKey } from 'node:crypto';
import express from 'express';
import { AUDIENCE, announce, HELMET_OPTIONS, hasScope, ISSUER, ROUTE, SCOPE } from './common.js';

const [guard, argument] = process.argv.slice(2);
const app = express();

if (process.env.DICTIONARY_MODE) {
  app.use((req, res, next) => {
    const [{ url }, { sendDate }] = [req, res];
    delete req.url;
    delete res.sendDate;
    req.url = url;
    res.sendDate = sendDate;
    next();
  });
}
if (process.env.HEADERS) app.use((await import('helmet')).default(HELMET_OPTIONS));

if (guard === 'gatechain') {
  const { createGate, loadPolicy } = await import('gatechain');
  const { protect } = await import('gatechain/express');
  app.use(protect(await createGate(await loadPolicy(argument))));
} else if (guard === 'passport') {
  const { default: passport } = await import('passport');
  const { ExtractJwt, Strategy } = await import('passport-jwt');
  const options = {
    jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
    // A parsed key spares it the PEM on every request. It has no token cache.
    secretOrKey: createPublicKey(process.env.KEY),
    issuer: ISSUER,
    audience: AUDIENCE,
    algorithms: ['RS256'],
  };
  passport.use(new Strategy(options, (claims, done) => done(null, hasScope(claims) && claims)));
  app.use(passport.authenticate('jwt', { session: false }));
} else if (guard === 'session') {
  const { default: passport } = await import('passport');
  const { default: session } = await import('express-session');
  const store = await openStore(session, argument);
  // The peer's fastest setup: no write when a session is only read, and the user comes from the session without a
  // lookup.
  store.touch = undefined;
  passport.serializeUser((user, done) => done(null, user));
  passport.deserializeUser((user, done) => done(null, user));
  app.use(session({ store, secret: 'for the benchmark', resave: false, saveUninitialized: false }), passport.session());
  app.use((req, res, next) => {
    if (req.method === 'POST') req.login({ name: 'ann', scope: `openid ${SCOPE}` }, () => res.end());
    else if (req.user && hasScope(req.user)) next();
    else res.sendStatus(401);
  });
}

async function openStore(session, place) {
  if (place.startsWith('redis:')) {
    const [{ RedisStore }, { createClient }] = [await import('connect-redis'), await import('redis')];
    return new RedisStore({ client: await createClient({ url: place }).connect() });
  }
  // A store that does no more than it must, on the same driver as gatechain's.
  const { default: Database } = await import('libsql');
  const database = new Database(place);
  database.exec(
    'PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS sessions (id TEXT PRIMARY KEY, data TEXT, expires INTEGER)',
  );
  const read = database.prepare('SELECT data FROM sessions WHERE id = ? AND expires > ?');
  const write = database.prepare('REPLACE INTO sessions VALUES (?, ?, ?)');
  const remove = database.prepare('DELETE FROM sessions WHERE id = ?');
  return Object.assign(new session.Store(), {
    get: (id, done) => done(null, JSON.parse(read.get(id, Date.now())?.data ?? 'null')),
    set: (id, data, done) => done(null, write.run(id, JSON.stringify(data), Date.now() + 3_600_000)),
    destroy: (id, done) => done(null, remove.run(id)),
  });
}

app.get(ROUTE, (req, res) => res.json({ id: req.params.id }));
const server = app.listen(0, '127.0.0.1', () => announce(server));
