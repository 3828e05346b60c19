import { createPublicKey } from 'node:crypto';
import express from 'express';
import { AUDIENCE, announce, hasScope, ISSUER, ROUTE } from '../workload.js';

const [guard, policyFile] = process.argv.slice(2);
const app = express();

if (guard === 'gatechain') {
  const { createGate, loadPolicy } = await import('gatechain');
  const { protect } = await import('gatechain/express');
  app.use(protect(await createGate(await loadPolicy(policyFile))));
} else if (guard === 'passport') {
  const { default: passport } = await import('passport');
  const { ExtractJwt, Strategy } = await import('passport-jwt');
  const options = {
    jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
    // A parsed key spares it the PEM on every request. It has no token cache.
    secretOrKey: createPublicKey(process.env.PUBLIC_KEY),
    issuer: ISSUER,
    audience: AUDIENCE,
    algorithms: ['RS256'],
  };
  passport.use(new Strategy(options, (claims, done) => done(null, hasScope(claims) && claims)));
  app.use(passport.authenticate('jwt', { session: false }));
}

app.get(ROUTE, (req, res) => res.json({ id: req.params.id }));
const server = app.listen(0, '127.0.0.1', () => announce(server));
