import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { ANONYMOUS } from '../../contracts/identity.js';
import { ENGINE, type Engine, engineOf } from '../../gate/engine.js';
import { createGate, type Gate, type GateOptions } from '../../gate/gate.js';
import { loadPolicy } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import type { Access } from '../../policy/schema/access.js';
import { openNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { decideInExpress, type ExpressMiddleware } from '../express/mount.js';
import { hookForFastify, type RequestHook } from '../fastify/mount.js';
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

/** A hook added to Fastify now would come after Nest's middleware. The adapter has one place before it, which is shared. */
function runFirst(hook: RequestHook, adapter: HttpAdapterHost['httpAdapter']): void {
  const set = adapter.setOnRequestHook.bind(adapter);
  adapter.setOnRequestHook = (other: unknown): void => {
    const both: RequestHook = (request, reply, done) =>
      hook(request, reply, () => {
        // The other hook calls `done`, or returns a promise.
        const result: unknown = typeof other === 'function' ? other(request, reply, done) : done();
        if (result instanceof Promise) result.then(() => done(), done);
      });
    set(both);
  };
  adapter.setOnRequestHook(Reflect.get(adapter, 'onRequestHook'));
}

function mount(engine: Engine, adapter: HttpAdapterHost['httpAdapter']): void {
  if (adapter.getType() === 'fastify') {
    runFirst(hookForFastify(adapter.getInstance(), engine, true), adapter);
    return;
  }
  if (adapter.getType() !== 'express') throw new Error('GatechainModule runs on Express or on Fastify.');
  const gatechain: ExpressMiddleware = (req, res, next) =>
    decideInExpress(openNodeScope(engine, req, res, true), res, next, gatechain);
  adapter.use(gatechain);
}

/** Mounts the gate as soon as there is a server: Nest adds its body parsers before the middleware of any module. */
function mountEarly(gate: Gate, host: HttpAdapterHost): object {
  const engine = engineOf(gate, 'GatechainModule.forRoot');
  let failure: unknown;
  // A testing module gets its server later, and a standalone application never.
  if (host.httpAdapter) mount(engine, host.httpAdapter);
  else {
    host.init$.subscribe(() => {
      try {
        if (host.httpAdapter) mount(engine, host.httpAdapter);
      } catch (error) {
        failure = error;
      }
    });
  }
  return {
    onModuleInit(): void {
      if (failure) throw failure;
    },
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
