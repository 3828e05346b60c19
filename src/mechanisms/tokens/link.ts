import type { Refusal } from '../../contracts/decision.js';
import { headerEdit } from '../../http/response-headers.js';
import { badBody, readFields, textField } from '../../pipeline/body-fields.js';
import { parseDuration } from '../../policy/values.js';
import { localUrl } from '../../session/return-url.js';
import { digestOf, newSecret } from '../../util/secrets.js';
import { jsonResponse } from '../shared/json-response.js';
import { callerOf } from './rest-endpoints.js';
import { baseUrlOf, prefixOf } from './schema.js';
import type { Handler } from './service.js';

/** It is stored: see docs/store.md. */
interface Link {
  /** The key of the login that asked for it. */
  readonly login: string;
  readonly next: string | undefined;
}

const SPACE = 'links';

const spent = (reason: string): Refusal => ({
  code: 'forbidden',
  reason,
  detail: 'This link has expired or has been used. Ask the app for another.',
});

export const makeLink: Handler = async (service, exchange) => {
  const { config, store } = service;
  const caller = await callerOf(service, exchange);
  if ('code' in caller) return caller;
  // A session has no scopes, so it would give a client more than its token does.
  if (caller.login.account === undefined || caller.login.client)
    return { code: 'forbidden', reason: 'only a token from the login endpoint can be traded for a session' };
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const next = localUrl(textField(fields, 'next'));
  if (fields.has('next') && next === undefined) return badBody('has a field next that is no path on this site');

  const [code, lifetime] = [newSecret(), parseDuration(config.link?.ttl ?? '60s')];
  const overuse = await service.logins.overuse(`links of ${caller.claims.sid}`, 100, lifetime);
  if (overuse) return overuse;
  const link: Link = { login: caller.claims.sid, next };
  await store.swap(SPACE, digestOf(code), undefined, { value: JSON.stringify(link), expiresAt: Date.now() + lifetime });
  return jsonResponse('a one-time link', {
    url: `${baseUrlOf(config) ?? prefixOf(config)}/link?code=${code}`,
    expires_in: Math.floor(lifetime / 1000),
  });
};

export const openLink: Handler = async ({ store, logins, accounts, form, context }, exchange) => {
  const { request } = exchange;
  exchange.editResponse([headerEdit('set', 'referrer-policy', 'no-referrer')]);
  // Another site could send a visitor to its own link, and so log them in as someone else.
  const site = request.header('sec-fetch-site') ?? 'none';
  if (site !== 'none' && site !== 'same-origin')
    return { code: 'csrf', reason: `a one-time link was followed ${site}; an app must open it` };
  if (request.method === 'HEAD' || request.header('sec-purpose') !== undefined)
    return { code: 'forbidden', reason: 'a preview does not use a link up' };

  const value = await store.take(SPACE, digestOf(request.query.get('code') ?? ''));
  if (value === undefined) return spent('the link is unknown, used or expired');
  const { login: key, next } = JSON.parse(value) as Link;
  const login = await logins.get(key);
  const account = login?.account && (await accounts.current(login.account, true));
  return (
    (account && form?.startSession?.(account, { next, parent: { via: context.name, origin: key } }, exchange)) ??
    spent('the login that asked for the link has ended')
  );
};
