import { basic, bearer, send } from './http.js';
import { JSON_BODY, RULES, users } from './visitor.js';

const secretHash = users.ann.passwordHash;

/** Each secret is `wonder`. */
export const clients = {
  robot: { secretHash, scopes: ['read', 'write'], roles: 'JOBS' },
  cli: { secretHash, grants: 'password', scopes: ['read', 'write'] },
  app: { public: true, grants: 'password' },
  shop: { secretHash, grants: [], introspect: true },
};

export const withTokens = (config = {}, more = {}) => ({
  directories: { staff: { type: 'static', users }, people: { type: 'store' } },
  mechanisms: { api: { type: 'tokens', directories: ['staff', 'people'], clients, ...config } },
  chains: { authenticate: 'api', rules: RULES },
  ...more,
});

export function serviceAt(port, path = '/auth') {
  const post = (name, body, headers = {}) =>
    send(port, `POST ${path}/${name}`, { ...JSON_BODY, ...headers }, JSON.stringify(body));
  const oauth = (name, fields, client = undefined) =>
    send(
      port,
      `POST ${path}/${name}`,
      { 'content-type': 'application/x-www-form-urlencoded', ...(client && basic(client, 'wonder')) },
      String(new URLSearchParams(fields)),
    );
  return {
    post,
    oauth,
    logIn: async (username = 'ann', password = 'wonder') => (await post('login', { username, password })).json,
    refresh: ({ refresh_token }) => post('refresh', { refresh_token }),
    logOut: ({ access_token }) => post('logout', {}, bearer(access_token)),
    /** The name that the application is told, or the status of the refusal. */
    async who({ access_token }, target = '/a') {
      const { status, json } = await send(port, `GET ${target}`, bearer(access_token));
      return status === 200 ? json.user : status;
    },
  };
}
