import { hash } from '@node-rs/bcrypt';
import { send } from './http.js';

export const PAGE = { accept: 'text/html' };
export const FORM = { 'content-type': 'application/x-www-form-urlencoded', accept: 'text/html' };
export const JSON_BODY = { 'content-type': 'application/json' };

// bcrypt at its lowest cost, so that tests with many logins stay quick.
const passwordHash = await hash('wonder', 4);
export const users = {
  ann: { passwordHash, roles: 'ADMIN' },
  bob: { passwordHash, roles: 'USER' },
  sue: { passwordHash, roles: 'SUPPORT' },
};

export const RULES = [
  { match: '/public/**', access: 'permitAll' },
  { match: '/admin/**', access: { role: 'ADMIN' } },
  { match: '/settings', access: 'fullyAuthenticated' },
  { access: 'authenticated' },
];

export const withForm = (form = {}, chain = {}, more = {}) => ({
  directories: { staff: { type: 'static', users } },
  mechanisms: { web: { type: 'form', directories: 'staff', ...form } },
  chains: { authenticate: 'web', rules: RULES, ...chain },
  ...more,
});

/** A client that keeps its cookies. `port` may be changed, as after a restart. */
export function visitorOf(port, always = {}) {
  const jar = new Map<string, string>();
  const visitor = {
    port,
    jar,
    async call(line, headers = {}, body = undefined) {
      const cookie = Array.from(jar, (pair) => pair.join('=')).join('; ');
      const answer = await send(visitor.port, line, { ...(cookie && { cookie }), ...always, ...headers }, body);
      for (const set of answer.headers['set-cookie'] ?? []) {
        const [, name, value] = /^([^=]+)=([^;]*)/.exec(set);
        if (/Max-Age=0/.test(set)) jar.delete(name);
        else jar.set(name, value);
      }
      return answer;
    },
    post: (path, fields = {}, headers = {}) =>
      visitor.call(`POST ${path}`, { ...FORM, ...headers }, String(new URLSearchParams(fields))),
    logIn: (username, fields = {}, path = '/login') => visitor.post(path, { username, password: 'wonder', ...fields }),
    /** The name that the application is told, or the status of the refusal. */
    async who(path = '/a') {
      const { status, json } = await visitor.call(`GET ${path}`);
      return status === 200 ? json.user : status;
    },
    /** Another client with a copy of some of the cookies. */
    copy(...names) {
      const other = visitorOf(visitor.port, always);
      for (const [name, value] of jar) if (names.length === 0 || names.includes(name)) other.jar.set(name, value);
      return other;
    },
  };
  return visitor;
}
