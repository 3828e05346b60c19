import { bearer } from './http.js';
import { secretJwt, sign } from './tokens.js';

export const ann = bearer(await sign({ sub: 'ann' }));
export const admin = bearer(await sign({ sub: 'root', roles: ['ADMIN'] }));
export const robot = { 'x-api-key': 'key-of-robot' };

export const mechanisms = {
  sso: secretJwt,
  keys: { type: 'apiKey', keys: { robot: { key: robot['x-api-key'] } } },
};

/** A policy of one chain that knows these callers. */
export const withRules = (rules, chain = {}, more = {}) => ({
  mechanisms,
  chains: { authenticate: ['sso', 'keys'], rules, ...chain },
  ...more,
});
