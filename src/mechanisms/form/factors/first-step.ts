import type { EndpointResponse, Refusal } from '../../../contracts/decision.js';
import type { Account } from '../../../contracts/directory.js';
import type { MechanismExchange } from '../../../contracts/mechanism.js';
import type { RequestView } from '../../../contracts/request-view.js';
import { withQuery } from '../../../pipeline/public-urls.js';
import { stepUpChallenge } from '../../../pipeline/responses/step-up-refusal.js';
import type { AuthenticatedPrincipal, Authentication } from '../../../policy/principal.js';
import { fromStored, ownerOf, toStored } from '../../../session/stored-records.js';
import { PENDING_LOGIN_SPACE as SPACE } from '../../../session/user-logins.js';
import { digestOf, isWellFormedSecret, newSecret } from '../../../util/secrets.js';
import { endLogins } from '../../browser/logout.js';
import { findSession, sessionIdOf } from '../../browser/presented-logins.js';
import { destinationOf, isApiRequest, loginResponse, seeOther, sendSessionId } from '../../browser/responses.js';
import { startSession } from '../../browser/start-session.js';
import { byPassword } from '../../shared/password-login.js';
import { LOGGED_IN_PARAMETER } from '../login.js';
import { authenticationOf, findOwnSession, loginRequired, needsPassword, type OwnSession } from '../own-session.js';
import type { RunningForm } from '../running-form.js';
import type { LoginAwaitingFactor } from './factors.js';

const PENDING_MS = 10 * 60_000;
const MAX_PENDING_PER_USER = 10;

/** A stored format: see docs/reference/store-format.md. Its id travels as the session's does. */
interface PendingLogin extends Pick<LoginAwaitingFactor, 'account' | 'remembers'> {
  readonly via: string;
  readonly createdAt: number;
}

/** What a second factor is added to: a session or, under `alwaysAskFactor`, a password that has none yet. */
export type FirstStep =
  OwnSession | { readonly key: string; readonly account: Account; readonly pending: PendingLogin };

/** Keeps a right password for a few minutes, and asks for the second factor. */
export async function askAtLogin(
  form: RunningForm,
  { account, remembers, next, checksCookies }: LoginAwaitingFactor,
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  const { store, context, cookies } = form;
  const previous = (await findSession(form, request))?.session;
  const wasRemembered = previous?.series !== undefined && previous.account.user.name === account.user.name;
  const [id, createdAt, owner] = [newSecret(), Date.now(), ownerOf(context.name, account.user.name)];
  const pending = { via: context.name, account, remembers: remembers === false ? wasRemembered : remembers, createdAt };
  for (const { key } of (await store.find(SPACE, owner)).slice(MAX_PENDING_PER_USER - 1)) await store.take(SPACE, key);
  await store.swap(SPACE, digestOf(id), undefined, {
    value: toStored(pending),
    owner,
    expiresAt: createdAt + PENDING_MS,
  });
  await endLogins(form, request);
  sendSessionId(form, id, exchange);
  exchange.editResponse(cookies.clear(request, 'remember'));
  const query = { next, [LOGGED_IN_PARAMETER]: checksCookies ? String(createdAt) : undefined };
  const loginUrl = withQuery(request.publicUrl(form.factorPath), query);
  const reason = `${account.user.name} gave the right password, and is asked for a second factor`;
  if (!isApiRequest(request)) return seeOther(reason, loginUrl);
  const headers = [stepUpChallenge({ twoFactors: true, maxAgeMs: undefined })];
  return { code: 'insufficient_user_authentication', reason, loginUrl, headers };
}

export async function findFirstStep(form: RunningForm, request: RequestView): Promise<FirstStep | undefined> {
  const own = await findOwnSession(form, request);
  if (needsPassword(own?.session.authentication)) return undefined;
  const id = sessionIdOf(form, request);
  if (own || !isWellFormedSecret(id)) return own;
  const key = digestOf(id);
  const pending = fromStored<PendingLogin>(await form.store.get(SPACE, key));
  const account = pending?.via === form.context.name ? await form.accounts.reload(pending.account) : undefined;
  return pending && account && { key, account, pending };
}

/** A second factor that has been verified. */
export interface GivenFactor {
  /** Its name in `Authentication.methods`. */
  readonly method: string;
  /** Whether it would be a whole login by itself, and so renews the time of the login. */
  readonly isLogin?: boolean;
}

function withFactor(authentication: Authentication, { method, isLogin }: GivenFactor): Authentication {
  const methods = [...new Set([...authentication.methods, method])];
  return { ...authentication, methods, factors: 2, ...(isLogin && { time: Date.now() }) };
}

/** Records the factor in the session, which gets a new id. Undefined if the session has ended meanwhile. */
export async function addFactorToSession(
  form: RunningForm,
  own: OwnSession,
  factor: GivenFactor,
  exchange: MechanismExchange,
): Promise<{ id: string; principal: AuthenticatedPrincipal } | undefined> {
  const [id, now] = [newSecret(), Date.now()];
  const authentication = withFactor(authenticationOf(own.session), factor);
  if (!(await form.sessions.changeId(own, id, { ...own.session, authentication, factorAt: now, seenAt: now })))
    return undefined;
  sendSessionId(form, id, exchange);
  const principal = form.context.principal({ ...own.account.user, authentication });
  form.context.emit('stepUp', { principal, ip: exchange.request.ip ?? null });
  return { id, principal };
}

/** Ends the step after the factor has been verified. */
export async function completeWithFactor(
  form: RunningForm,
  step: FirstStep,
  { next, ...factor }: GivenFactor & { readonly next: string | undefined },
  exchange: MechanismExchange,
): Promise<Refusal | EndpointResponse> {
  const { request } = exchange;
  if ('session' in step) {
    const added = await addFactorToSession(form, step, factor, exchange);
    if (added === undefined) return loginRequired(form, next, request);
    return loginResponse(added.principal, added.id, destinationOf(form, next, added.principal, request), exchange);
  }
  if ((await form.store.take(SPACE, step.key)) === undefined) return loginRequired(form, next, request);
  const { remembers, createdAt } = step.pending;
  const authentication = withFactor(byPassword(createdAt), factor);
  const options = { remembered: false, authentication, factorAt: Date.now(), isRememberChecked: remembers, next };
  return startSession(form, step.account, options, exchange);
}
