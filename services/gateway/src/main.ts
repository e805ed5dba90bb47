import { runAlone } from '@ohmline/service-kit';
import { gatewayService } from './index.js';

await runAlone(gatewayService);
