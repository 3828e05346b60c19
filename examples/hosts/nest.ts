import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Allow, CurrentPrincipal, GatechainModule, type Principal } from 'gatechain/nest';

@Controller()
class MeController {
  @Get('me')
  @Allow('authenticated')
  me(@CurrentPrincipal() principal: Principal): Principal {
    return principal;
  }
}

@Module({ imports: [GatechainModule.forRoot('gatechain.yaml')], controllers: [MeController] })
class AppModule {}

const app = await NestFactory.create(AppModule);
await app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
