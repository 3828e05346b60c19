import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { ANONYMOUS } from '../../contracts/identity.js';
import { ENGINE, type Engine, engineOf } from '../../gate/engine.js';
import { createGate, type Gate, type GateOptions } from '../../gate/gate.js';
import { loadPolicy } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import type { Access } from '../../policy/schema/access.js';
import { assertHeadersEditable } from '../core/internals.js';
import { openNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { type ExpressMiddleware, findRouterProblem } from '../express/internals.js';
import { decideInExpress } from '../express/mount.js';
import { hookForFastify } from '../fastify/mount.js';
import { type HttpAdapter, setFirstRequestHook, whenAdapterIsSet } from './internals.js';
import { common, core } from './packages.js';
import { DenialFilter, declare, ONLY_BEHIND_A_GATE, passageIn, RouteGuard, WHOLE_CLASS } from './routes.js';

export type { Principal } from '../../policy/principal.js';

/** The token with which the gate is injected, or overridden in a test. */
export const GATE: unique symbol = Symbol('GATE');

/** A gate, a policy, or the name of a policy's file. */
type Source = Gate | Policy | string;

export interface AsyncOptions
  extends GateOptions,
    Pick<ModuleMetadata, 'imports'>,
    Pick<FactoryProvider<Source>, 'inject' | 'useFactory'> {}

/** The gates that the module has made, and so closes. */
const ownGates = new WeakSet<Gate>();

async function toGate(source: Source, options: GateOptions): Promise<Gate> {
  if (typeof source === 'object' && source !== null && ENGINE in source) return source as unknown as Gate;
  const gate = await createGate(typeof source === 'string' ? await loadPolicy(source) : (source as Policy), options);
  ownGates.add(gate);
  return gate;
}

function mount(engine: Engine, adapter: HttpAdapter): void {
  if (adapter.getType() === 'fastify') {
    setFirstRequestHook(adapter, hookForFastify(adapter.getInstance(), engine, true));
    return;
  }
  if (adapter.getType() !== 'express') throw new Error('GatechainModule runs on Express or on Fastify.');
  assertHeadersEditable();
  const gatechain: ExpressMiddleware = (req, res, next) =>
    decideInExpress(openNodeScope(engine, req, res, true), res, next, gatechain);
  adapter.use(gatechain);
  // After `use`, which makes Express create its router.
  const problem = findRouterProblem(adapter.getInstance());
  if (problem) throw new Error(problem);
}

/** Mounts the gate as soon as there is a server: Nest adds its body parsers before the middleware of any module. */
function mountEarly(gate: Gate, host: HttpAdapterHost): object {
  const engine = engineOf(gate, 'GatechainModule.forRoot');
  return {
    onModuleInit: whenAdapterIsSet(host, (adapter) => mount(engine, adapter)),
    onApplicationShutdown: () => ownGates.has(gate) && gate.close(),
  };
}

// biome-ignore lint/complexity/noStaticOnlyClass: a Nest module is a class
export class GatechainModule {
  /** Import it once, in the root module. */
  static forRoot(source: Source | Promise<Source>, options: GateOptions = {}): DynamicModule {
    return GatechainModule.forRootAsync({ ...options, useFactory: () => source });
  }

  static forRootAsync({ imports = [], inject = [], useFactory, ...options }: AsyncOptions): DynamicModule {
    return {
      module: GatechainModule,
      global: true,
      imports,
      providers: [
        {
          provide: GATE,
          inject,
          useFactory: async (...given: unknown[]) => toGate(await useFactory(...given), options),
        },
        { provide: Symbol('mount'), inject: [GATE, core.HttpAdapterHost], useFactory: mountEarly },
        { provide: core.APP_GUARD, useFactory: () => new RouteGuard() },
        { provide: core.APP_FILTER, useFactory: () => new DenialFilter() },
      ],
      exports: [GATE],
    };
  }
}

/** Declares who may call a handler, or the handlers of a controller that declare nothing themselves. */
export function Allow(access: Access): ClassDecorator & MethodDecorator {
  const check = compileRouteCheck(access, '@Allow', 'body');
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    common.UseGuards(ONLY_BEHIND_A_GATE)(target, key as string, descriptor as PropertyDescriptor);
    if (key === undefined) declare((target as { prototype: object }).prototype, WHOLE_CLASS, check);
    else declare(target, key, check);
  };
}

/** Gives a handler's parameter the principal. */
export const CurrentPrincipal: () => ParameterDecorator = common.createParamDecorator(
  (_data, context) => passageIn(context)?.exchange.principal ?? ANONYMOUS,
);
