import type { Refusal } from '../../contracts/decision.js';
import { textField } from '../../http/body.js';
import { headerEdit } from '../../http/response-headers.js';
import { badBody, readFields } from '../../pipeline/body-fields.js';
import { localUrl, safeReturnUrl } from '../../pipeline/public-urls.js';
import { TEXTS } from '../../policy/page-texts.js';
import { parseDuration } from '../../policy/values.js';
import { digestOf, newSecret } from '../../util/secrets.js';
import { jsonResponse } from '../shared/json-response.js';
import { requireAccessToken } from './rest-endpoints.js';
import { baseUrlOf, prefixOf } from './schema.js';
import type { EndpointHandler } from './service.js';

/** A stored format: see docs/reference/store-format.md. */
interface StoredLink {
  /** The store key of the login that requested the link. */
  readonly login: string;
  readonly next: string | undefined;
}

const LINK_SPACE = 'links';

const invalidLink = (reason: string): Refusal => ({
  code: 'forbidden',
  reason,
  detail: TEXTS.linkExpired,
});

/** Issues a one-time link, with which an app that holds an access token opens a browser session for the same user. */
export const createLink: EndpointHandler = async (service, exchange) => {
  const { config, store } = service;
  const caller = await requireAccessToken(service, exchange);
  if ('code' in caller) return caller;
  // A session is not limited by scopes, so it would give an OAuth client more access than its token does.
  if (caller.login.account === undefined || caller.login.client)
    return { code: 'forbidden', reason: 'only a token from the login endpoint can be traded for a session' };
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const next = localUrl(textField(fields, 'next'));
  if (fields.has('next') && next === undefined) return badBody('has a field next that is not a path on this site');

  const [code, lifetime] = [newSecret(), parseDuration(config.link?.ttl ?? '60s')];
  const refusal = await service.logins.checkQuota(`links of ${caller.claims.sid}`, 100, lifetime);
  if (refusal) return refusal;
  const link: StoredLink = { login: caller.claims.sid, next: safeReturnUrl(next, exchange.request, undefined) };
  await store.swap(LINK_SPACE, digestOf(code), undefined, {
    value: JSON.stringify(link),
    expiresAt: Date.now() + lifetime,
  });
  const { basePath } = exchange.request;
  return jsonResponse('a one-time link', {
    url: `${baseUrlOf(config, basePath) ?? basePath + prefixOf(config)}/link?code=${code}`,
    expires_in: Math.floor(lifetime / 1000),
  });
};

export const openLink: EndpointHandler = async ({ store, logins, accounts, linkForm, context }, exchange) => {
  const { request } = exchange;
  exchange.editResponse([headerEdit('set', 'referrer-policy', 'no-referrer')]);
  // Prevents login CSRF: another site could send a visitor to a link of its own, and so log them in as someone else.
  const fetchSite = request.header('sec-fetch-site') ?? 'none';
  if (fetchSite !== 'none' && fetchSite !== 'same-origin')
    return { code: 'csrf', reason: `a one-time link was followed ${fetchSite}; an app must open it` };
  if (request.method === 'HEAD' || request.header('sec-purpose') !== undefined)
    return { code: 'forbidden', reason: 'a preview does not use a link up' };

  const value = await store.take(LINK_SPACE, digestOf(request.query.get('code') ?? ''));
  if (value === undefined) return invalidLink('the link is unknown, used or expired');
  const { login: key, next } = JSON.parse(value) as StoredLink;
  const login = await logins.get(key);
  const account = login?.account && (await accounts.reload(login.account, true));
  return (
    (account && linkForm?.startSession?.(account, { next, parent: { via: context.name, origin: key } }, exchange)) ??
    invalidLink('the login that asked for the link has ended')
  );
};
