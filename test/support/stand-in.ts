import { createHash, randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, vi } from 'vitest';
import { LOGINS } from '../fixtures/provider-logins.js';
import { codeBlocks, docSection, loadYaml } from './files.js';
import { serve } from './hosts.js';
import { listen } from './http.js';
import { inSeconds, newKey, sign } from './tokens.js';
import { PAGE, visitorOf } from './visitor.js';

const KEY = await newKey('k-1', 'RS256');
const realFetch = fetch;

function credentialsOf({ headers }, form, basic) {
  if (!headers.authorization) return [form.get('client_id'), form.get('client_secret')];
  if (basic === 'refused') return [];
  const parts = /^([^:]*):(.*)$/.exec(atob(headers.authorization.slice(6))).slice(1);
  return basic === 'undecoded' ? parts : parts.map((part) => new URLSearchParams(`a=${part}`).get('a'));
}

/** A page of one of GitHub's lists. */
function pageOf(list, url) {
  const [size, page] = [Number(url.searchParams.get('per_page') ?? 30), Number(url.searchParams.get('page') ?? 1)];
  const link = page * size < list.length ? `<${url.origin}/next>; rel="next"` : `<${url.origin}/first>; rel="first"`;
  return [200, list.slice((page - 1) * size, page * size), list.length > size ? { link } : {}];
}

/**
 * A hosted provider on loopback. Until the test ends, every `fetch` goes to it, whatever its URL, so none leaves this
 * machine. A test may change its fields, and `fault` may answer a URL with `[status, body, headers]`.
 */
export async function startStandIn(name, changes = {}) {
  const grants = new Map();
  const op = {
    ...structuredClone(LOGINS[name]),
    keys: [KEY],
    key: KEY,
    requests: [],
    acceptsSecret: (secret) => secret === 'PRIVATE',
    sign: (claims, { privateKey, alg, kid } = op.key, header = {}) =>
      sign({ iss: op.metadata.issuer, aud: op.clientId, iat: inSeconds(0), ...claims }, privateKey, {
        alg,
        kid,
        ...header,
      }),
    /** The parameters with which the browser comes back. */
    approve(location) {
      const url = new URL(location);
      const query = Object.fromEntries(url.searchParams);
      expect(op.scopes.split(' ')).toEqual(expect.arrayContaining(query.scope.split(' ')));
      const code = randomUUID();
      grants.set(code, query);
      const { issuer, authorization_response_iss_parameter_supported: namesIssuer } = op.metadata;
      return { code, state: query.state, ...(namesIssuer && { iss: issuer }) };
    },
    ...changes,
  };

  async function issueTokens(req, form) {
    const [id, secret] = credentialsOf(req, form, op.basic);
    if (id !== op.clientId || !(await op.acceptsSecret(secret))) return [401, { error: 'invalid_client' }];
    const grant = grants.get(form.get('code'));
    grants.delete(form.get('code'));
    const challenge = createHash('sha256')
      .update(form.get('code_verifier') ?? '')
      .digest('base64url');
    const isOwnCode = grant?.code_challenge === challenge && grant.redirect_uri === form.get('redirect_uri');
    if (!isOwnCode && form.get('refresh_token') !== 'refresh') return [400, { error: 'invalid_grant' }];
    const access_token = op.access ? await op.sign(op.access, op.accessKey) : 'opaque';
    const id_token = op.id && (await op.sign({ nonce: grant?.nonce, ...op.id }));
    return [
      200,
      { token_type: 'Bearer', expires_in: 300, access_token, id_token, refresh_token: 'refresh', ...op.tokens },
    ];
  }

  async function answer(req, url) {
    const { metadata, lists = {} } = op;
    const place = (op.publicUrlOf ?? String)(url.origin + url.pathname);
    const isAt = (endpoint) => endpoint !== undefined && place === (op.publicUrlOf ?? String)(endpoint);
    if (isAt(op.discovery ?? `${metadata.issuer.replace(/\/$/, '')}/.well-known/openid-configuration`))
      return [200, metadata];
    if (isAt(metadata.jwks_uri)) return [200, { keys: op.keys.map(({ jwk }) => jwk) }];
    if (isAt(metadata.token_endpoint)) return issueTokens(req, new URLSearchParams(await text(req)));
    if (!req.headers.authorization?.startsWith('Bearer ')) return [404, {}];
    if (op.lists && req.headers['user-agent'] !== 'gatechain') return [403, {}];
    if (isAt(metadata.userinfo_endpoint)) return [200, op.userInfo];
    const list = Object.keys(lists).find((one) => isAt(`${metadata.userinfo_endpoint}/${one}`));
    return list ? pageOf(lists[list], url) : [404, {}];
  }

  async function handle(req, res) {
    const url = new URL(req.headers['x-url'] ?? `https://${req.headers.host}${req.url}`);
    op.requests.push(url.origin + url.pathname);
    const [status, body, headers] = (await op.fault?.(url)) || (await answer(req, url));
    res
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  }

  const server = await listen(handle);
  for (const variable of ['HTTPS_PROXY', 'https_proxy', 'NO_PROXY', 'no_proxy']) vi.stubEnv(variable, '');
  vi.stubGlobal('fetch', (url, init) =>
    realFetch(server.url, { ...init, headers: { ...init.headers, 'x-url': String(url) } }),
  );
  onTestFinished(() => void vi.unstubAllGlobals().unstubAllEnvs());
  return Object.assign(op, { handle });
}

/** Serves the policy under "Browser login" on the provider's page, with `keys` changed, beside its stand-in. */
export async function startLogin(name, keys = {}, { provider = {}, files = {}, rules = undefined } = {}) {
  const [yaml] = codeBlocks(docSection(`docs/guides/providers/${name}.md`, 'Browser login'), 'yaml');
  const policyWith = async (changed) => {
    const policy = await loadYaml(yaml, { CLIENT_SECRET: 'PRIVATE' }, files);
    const mechanism = Object.assign(policy.mechanisms[name], changed);
    for (const key of Object.keys(changed)) if (changed[key] === undefined) delete mechanism[key];
    if (rules) policy.chains[0].rules = rules;
    return policy;
  };
  const policy = await policyWith(keys);
  const op = await startStandIn(name, { clientId: policy.mechanisms[name].clientId, ...provider });
  const app = await serve('node', policy);
  const callback = `/login/${name}/callback`;
  const leave = async (visitor, query = '') =>
    (await visitor.call(`GET /login/${name}${query}`, PAGE)).headers.location;
  /** Logs a new visitor in. Gives their `principal`, or else the `status` and the `reason` in the log. */
  async function logIn() {
    const visitor = visitorOf(app.port);
    const location = await leave(visitor);
    const { status } = location
      ? await visitor.call(`GET ${callback}?${new URLSearchParams(op.approve(location))}`, PAGE)
      : { status: 503 };
    if (status !== 303) return { visitor, status, reason: app.logs.at(-1).reason };
    return { visitor, status, location, principal: (await visitor.call('GET /a')).json.principal };
  }
  const reload = async (changed) => app.gate.reload(await policyWith({ ...keys, ...changed }));
  return { ...app, op, callback, leave, logIn, reload };
}
