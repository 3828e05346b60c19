import { ABSENT, type Attempt, catchUnavailable, rejected } from '../../contracts/attempt.js';
import type { Account } from '../../contracts/directory.js';
import type { MechanismExchange } from '../../contracts/mechanism.js';
import type { RequestView } from '../../contracts/request-view.js';
import { NO_PARAMS } from '../../match/path-pattern.js';
import { NO_STORE } from '../../pipeline/gate-cookies.js';
import type { AuthenticatedPrincipal } from '../../policy/principal.js';
import type { StoredSession } from '../../session/sessions.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import { findRememberMe, findSession } from '../browser/presented-logins.js';
import { authenticationOf } from './own-session.js';
import type { RunningForm } from './running-form.js';

const SESSION_ENDED = rejected('the session has ended');
const ACCOUNT_CHANGED = rejected('the user has been disabled or removed, or has another password');

/** Authenticates by the session, or else by the remember-me cookie, which starts a new session. */
export function authenticate(form: RunningForm, exchange: MechanismExchange): MaybePromise<Attempt> {
  const { request } = exchange;
  return catchUnavailable(() =>
    andThen(findSession(form, request), (stored) => {
      if (stored) return stored.session.via === form.context.name ? resumeSession(form, stored, exchange) : ABSENT;
      const { remember, sessionHeader, hasConflict } = request.gateCookies;
      // Whoever has planted a session cookie may have planted this one too.
      const hasRememberMeToken = form.config.rememberMe && remember && !sessionHeader && !hasConflict;
      return hasRememberMeToken ? logInByRememberMe(form, exchange) : SESSION_ENDED;
    }),
  );
}

/** The account is reloaded from its directory on each request, so the roles are always current. */
function resumeSession(form: RunningForm, stored: StoredSession, exchange: MechanismExchange): MaybePromise<Attempt> {
  const { request } = exchange;
  const { account, actingAs, remembered, parent } = stored.session;
  const parentLogin =
    parent === undefined || form.context.runningMechanism(parent.via)?.recheck?.(parent.origin, false);
  return andThen(
    andThen<unknown, Account | undefined>(parentLogin, (isParentActive) =>
      isParentActive ? form.accounts.reload(account) : undefined,
    ),
    (current) => {
      if (current === undefined) return endRevokedSession(form, stored);
      // V8 is many times slower to add properties after a spread.
      const sessionOwner = form.context.principal(
        Object.assign({}, current.user, { remembered, authentication: authenticationOf(stored.session) }),
      );
      return andThen(actingAs ? actingPrincipal(form, sessionOwner, actingAs, request) : sessionOwner, (principal) => {
        if (principal === undefined)
          return rejected(`${sessionOwner.name} may no longer act as ${actingAs?.user.name}`);
        if (exchange.extendsSession) form.sessions.touch(stored);
        return { kind: 'accepted', principal, origin: stored.key };
      });
    },
  );
}

/** Deletes the session, so that enabling the user again does not revive it. */
async function endRevokedSession(form: RunningForm, stored: StoredSession): Promise<Attempt> {
  await form.sessions.end(stored);
  return ACCOUNT_CHANGED;
}

/**
 * The principal of `target` as impersonated by `actor`. Undefined if `target` is gone, or `actAs` does not allow it.
 */
export async function actingPrincipal(
  { accounts, actAs, context }: RunningForm,
  actor: AuthenticatedPrincipal,
  target: Account,
  request: RequestView,
): Promise<AuthenticatedPrincipal | undefined> {
  const current = await accounts.reload(target);
  if (actAs === undefined || current === undefined) return undefined;
  const principal = context.principal({ ...current.user, remembered: false }, actor.name);
  const missing =
    (await actAs.access({ principal: actor, request, params: NO_PARAMS })) ??
    (await actAs.users({ principal, request, params: NO_PARAMS }));
  return missing ? undefined : principal;
}

async function logInByRememberMe(form: RunningForm, exchange: MechanismExchange): Promise<Attempt> {
  const { request } = exchange;
  const { context, sessions, cookies } = form;
  const lookup = await findRememberMe(form, request);
  if (lookup === undefined || lookup.endsAt <= Date.now()) return rejected('the remembered login has ended');
  const { key, state, derivedSecret: sessionId } = lookup;
  const { data: series, owner } = lookup.series;
  if (series.via !== context.name) return ABSENT;
  const account = state === 'stale' ? undefined : await form.accounts.reload(series.account);
  if (account === undefined) {
    await sessions.endSeries(key, owner);
    if (state !== 'stale') return ACCOUNT_CHANGED;
    const reason = 'a remember-me token was used twice, so its cookie may have been copied; that login is ended';
    context.logger.warn({ user: series.account.user.name, via: series.via, ip: request.ip, reason }, 'stolen cookie');
    return rejected(reason);
  }
  const principal = context.principal({ ...account.user, remembered: true });
  // A token is replaced only if the client gets the next one. Until then, it leads to the same session each time.
  const { deliversCookies } = exchange;
  if (state === 'current' && (deliversCookies || (await sessions.findById(sessionId)) === undefined)) {
    const now = Date.now();
    const device = form.describeDevice?.(request);
    const session = { via: series.via, account, remembered: true, series: key, device, createdAt: now, seenAt: now };
    if (!(await sessions.start(sessionId, session))) return rejected(`${principal.name} has too many sessions`);
    if (!deliversCookies || (await lookup.rotate())) context.emit('login', { principal, ip: request.ip ?? null });
    else if ((await form.rememberMeTokens.lookUp(request.gateCookies.remember)) === undefined) {
      // A concurrent logout has ended the series.
      await sessions.endSeries(key, owner);
      return SESSION_ENDED;
    }
  } else if ((await sessions.findById(sessionId)) === undefined) return SESSION_ENDED;
  request.gateCookies = { ...request.gateCookies, newSession: sessionId };
  if (deliversCookies)
    exchange.editResponse([
      cookies.set('session', sessionId, request),
      cookies.set('remember', lookup.nextToken, request, lookup.endsAt - Date.now()),
      NO_STORE,
    ]);
  return { kind: 'accepted', principal };
}
