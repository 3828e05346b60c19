import { check } from '../../src/analysis/check/check.js';
import { diff } from '../../src/analysis/diff/diff.js';
import { compileOffline } from '../../src/gate/compile-offline.js';
import { explain } from '../../src/pipeline/explain.js';
import { secretJwt } from './tokens.js';

export const findingsOf = (policy) => check(compileOffline(policy));
export const changesOf = (older, newer) => diff(compileOffline(older), compileOffline(newer));
export const explainWith = (policy, request, as) => explain(compileOffline(policy).plan, request, as);

export const open = (match) => ({ match, access: 'permitAll' });
export const shut = (match) => ({ match, access: 'denyAll' });
export const role = (match, name = 'ADMIN') => ({ match, access: { role: name } });
export const LOGIN = { access: 'authenticated' };

/** One chain with one mechanism. */
export const withRules = (rules, more = {}, chain = {}) => ({
  mechanisms: { sso: secretJwt },
  chains: [{ name: 'main', authenticate: 'sso', rules, ...chain }],
  ...more,
});
