import { createServer } from 'node:http';
import Provider, { interactionPolicy } from 'oidc-provider';
import { listen, send } from './http.js';
import { PAGE, visitorOf } from './visitor.js';

/** A real provider, as `localhost`, whose page takes any name. Refresh tokens rotate, and work once. */
export async function startOidc(site, client = {}, groups = ['ADMIN'], settings = {}) {
  const { server, port } = await listen(createServer());
  const issuer = `http://localhost:${port}`;
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'shop',
        client_secret: 'PRIVATE',
        grant_types: ['authorization_code', 'refresh_token'],
        redirect_uris: ['staff', 'partners', 'sso'].map((name) => `${site}/login/${name}/callback`),
        post_logout_redirect_uris: [`${site}/logout?loggedOut`],
        ...client,
      },
    ],
    cookies: { keys: ['test'] },
    claims: { profile: ['groups', 'preferred_username'], email: ['email', 'email_verified'] },
    findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, groups, ...state.claims }) }),
    features: { backchannelLogout: { enabled: true } },
    // Its own `dispatcher` does not call loopback, where these tests run the client that it must notify.
    fetch: (url, { dispatcher: _, ...init }) => fetch(url, init),
    pkce: { required: () => true },
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    expiresWithSession: () => false,
    ttl: { AccessToken: 300, IdToken: 3600, RefreshToken: 86_400, Session: 86_400, Grant: 86_400, Interaction: 3600 },
    ...settings,
  });
  const state = { isDown: false, claims: {}, tokenRequests: [], issued: [] };
  provider.on('grant.success', ({ oidc, body, headers }) => {
    state.tokenRequests.push({ ...oidc.body, headers });
    state.issued.push(body.access_token, body.refresh_token, body.id_token);
  });
  const handle = provider.callback();
  server.on('request', (req, res) => {
    for (const name of state.droppedParams ?? [])
      req.url = req.url.replace(new RegExp(`(?<=[?&])${name}=`), 'dropped-$&');
    return state.isDown ? res.destroy() : handle(req, res);
  });

  const newPerson = () => visitorOf(port, { host: `localhost:${port}` });

  /** Goes through its pages, and gives the path and query of the callback. */
  async function approve(url, { consents = true, person = newPerson() } = {}) {
    for (let next = url, steps = 0; steps < 12; steps++) {
      const { pathname, search, origin } = new URL(next, issuer);
      if (origin !== issuer) return pathname + search;
      const { headers, text } = await person.call(`GET ${pathname}${search}`, PAGE);
      const prompt = /name="prompt" value="(\w+)"/.exec(text)?.[1];
      if (prompt === 'consent' && !consents) next = `${pathname}/abort`;
      else
        next = prompt
          ? (await person.post(pathname, { prompt, login: 'ann', password: 'a' })).headers.location
          : headers.location;
    }
    throw new Error('The provider never sent the browser back.');
  }
  const userOf = async (authorization) => (await send(port, 'GET /me', { authorization })).json?.sub;
  return Object.assign(state, { issuer, provider, approve, newPerson, userOf });
}

/**
 * A provider that asks for a new login when `acr_values` names `gold` and its session is not that. The test sets `factor`
 * to say whether the person then gives a second factor, `error` to refuse, and `profile` for the answer of UserInfo.
 * With `ignoresAcr`, it has oidc-provider's default policy, which answers from any session. It never sees `droppedParams`.
 */
export async function startOidcWithFactors(site) {
  const policy = interactionPolicy.base();
  const needsGold = ({ oidc }) =>
    !op.ignoresAcr && oidc.params.acr_values === 'gold' && oidc.acr !== 'gold' && !oidc.result?.login;
  policy.get('login').checks.add(new interactionPolicy.Check('gold', 'A second factor is needed', needsGold));
  const op = await startOidc(site, {}, [], {
    acrValues: ['silver', 'gold'],
    claims: { openid: ['sub', 'amr'], acr: null, auth_time: null, profile: ['name'] },
    interactions: { policy },
  });
  const { provider } = op;
  const finish = provider.interactionResult.bind(provider);
  provider.interactionResult = (req, res, result, options) => {
    if (!result.login) return finish(req, res, result, options);
    const login = { ...result.login, acr: op.factor ? 'gold' : 'silver', amr: op.amr ?? ['pwd'] };
    return finish(req, res, op.error ? { error: op.error } : { login }, options);
  };
  provider.use(async (context, next) => {
    await next();
    if (context.path === '/me') context.body = { ...context.body, ...op.profile };
  });
  return op;
}
