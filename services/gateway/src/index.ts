import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import { certificateOf, type ServiceDefinition } from '@ohmline/service-kit';
import { Doors } from './doors/doors.js';
import { GatewayModule } from './gateway.module.js';
import { RestErrorFilter } from './rest/rest-error.filter.js';
import { type GatewaySettings, gatewaySettings } from './settings.js';

export const gatewayService: ServiceDefinition = {
  name: 'gateway',
  settings: gatewaySettings,
  module: GatewayModule,
  async createApplication(root, options, settings) {
    const https = certificateOf(settings as GatewaySettings);
    const adapter = https ? new FastifyAdapter({ https }) : new FastifyAdapter();
    const application = await NestFactory.create<NestFastifyApplication>(root, adapter, {
      ...options,
      bodyParser: false,
    });
    application.useGlobalFilters(new RestErrorFilter());
    try {
      await application.get(Doors).open(application);
    } catch (error) {
      await application.close();
      throw error;
    }
    return application;
  },
};
