import { ABSENT } from '../../contracts/attempt.js';
import { readCredential } from '../../contracts/credential-sources.js';
import type { Refusal } from '../../contracts/decision.js';
import type { Login } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import { badBody, type Fields, readFields, textField } from '../../pipeline/body-fields.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import { passwordRefusal } from '../shared/accounts.js';
import { jsonResponse } from '../shared/json-response.js';
import type { Active } from './logins.js';
import { refreshed } from './refresh.js';
import { accessTtlOf } from './schema.js';
import type { Handler, Service } from './service.js';

// The endpoints for an application's own clients, which need no OAuth.

function lacking(fields: Fields, ...names: string[]): Refusal | undefined {
  const name = names.find((wanted) => textField(fields, wanted) === undefined);
  return name === undefined ? undefined : badBody(`needs the field ${name}, once and as text`);
}

/** An upstream knows a client and a user by name alone. */
function passesForClient(name: string): Refusal {
  return { code: 'forbidden', reason: `${name} would pass for the client of that name` };
}

export async function readLogin(exchange: MechanismExchange): Promise<Login | Refusal> {
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  return (
    lacking(fields, 'username', 'password') ?? {
      username: fields.get('username') as string,
      password: fields.get('password') as string,
    }
  );
}

/** The access token that the request carries. */
export async function callerOf(
  { logins, credentialSources, challenge }: Service,
  { request }: MechanismExchange,
): Promise<Active | Refusal> {
  const token = readCredential(credentialSources, request);
  if (token === undefined) return passwordRefusal({ kind: 'absent' }, challenge(false));
  const active = await logins.active(token);
  return typeof active === 'string' ? passwordRefusal({ kind: 'rejected', reason: active }, challenge(true)) : active;
}

export const logIn: Handler = async ({ accounts, clients, logins, context, challenge }, exchange) => {
  const login = await readLogin(exchange);
  if ('code' in login) return login;
  const { ip } = exchange.request;
  const checked = await accounts.check(login, ip);
  if (checked.kind !== 'accepted') return passwordRefusal(checked, challenge(false));
  const account = checked.principal;
  if (clients.has(account.user.name)) return passesForClient(account.user.name);
  const principal = context.principal(account.user);
  const response = await logins.start({ account }, { ...account.user, kind: principal.kind });
  context.emit('login', { principal, ip: ip ?? null });
  return jsonResponse(`${principal.name} is logged in`, response);
};

export const refresh: Handler = async (service, exchange) => {
  const fields = await readFields(exchange);
  if ('code' in fields) return fields;
  const response =
    lacking(fields, 'refresh_token') ?? (await refreshed(service, fields.get('refresh_token') as string, undefined));
  if (typeof response === 'string')
    return passwordRefusal({ kind: 'rejected', reason: response }, service.challenge(true));
  return 'code' in response ? response : jsonResponse('a refresh', response);
};

export const logOut: Handler = async (service, exchange) => {
  const token = readCredential(service.credentialSources, exchange.request);
  const signed = token === undefined ? '' : await service.tokens.verifyToEnd(token);
  const lasts = typeof signed !== 'string' && (await service.logins.get(signed.claims.sid));
  const caller = lasts ? signed : await callerOf(service, exchange);
  if ('code' in caller) return caller;
  if (await service.logins.end(caller.claims.sid))
    service.context.emit('logout', { principal: caller.principal, ip: exchange.request.ip ?? null });
  return { status: 204, what: 'a logout', headers: [NO_STORE] };
};

export const validate: Handler = async (service, exchange) => {
  const caller = await callerOf(service, exchange);
  return 'code' in caller ? caller : jsonResponse('a validation', caller.principal);
};

/** Trades the credential of another mechanism for this one's tokens, which last only as long as that credential would. */
export const trade: Handler = async ({ config, context, logins, ...service }, exchange) => {
  const { request } = exchange;
  const partner = service.partner as NonNullable<Service['partner']>;
  const isAmbient =
    partner.ambient ||
    partner.credentialSources.some(
      (credentialSource) => credentialSource.ambient && credentialSource.read(request) !== undefined,
    );
  const forged = isAmbient ? exchange.checkCsrf() : undefined;
  if (forged) return forged;
  const credential = partner.credentialSources.length === 0 ? '' : readCredential(partner.credentialSources, request);
  const attempt = credential === undefined ? ABSENT : await partner.authenticate(credential, request, exchange);
  if (attempt.kind !== 'accepted') {
    const failed = attempt.kind === 'rejected' ? { ...attempt, reason: exchange.redact(attempt.reason) } : attempt;
    return passwordRefusal(failed, partner.challenge?.(attempt.kind === 'rejected') ?? service.challenge(false));
  }
  const { principal, origin } = attempt;
  if (principal.remembered || principal.actor !== undefined)
    return {
      code: 'forbidden',
      reason: 'a token could not say that its user is only remembered, or acted by someone else',
    };
  const { name, kind, roles, authorities, scopes, claims } = principal;
  if (service.clients.has(name)) return passesForClient(name);
  const identity = { name, kind, roles, authorities, scopes, claims };
  const from = config.exchange as string;
  const expiresAt = typeof claims.exp === 'number' ? claims.exp * 1000 : Date.now() + accessTtlOf(config);
  const response = await (partner.recheck && origin !== undefined
    ? logins.start({ exchanged: { from, origin, scopes } }, identity)
    : logins.start({ exchanged: { from, identity, scopes } }, identity, Math.ceil(expiresAt)));
  context.emit('login', { principal: context.principal(identity), ip: request.ip ?? null });
  return jsonResponse(`an exchange for ${name}`, response);
};
