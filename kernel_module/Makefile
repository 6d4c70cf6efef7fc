# SPDX-License-Identifier: GPL-2.0 OR MIT
obj-m := edge_adc.o

KDIR ?= /lib/modules/$(shell uname -r)/build

ifeq ($(KERNELRELEASE),)
modules modules_install clean:
	$(MAKE) -C $(KDIR) M=$(CURDIR) $@
endif
