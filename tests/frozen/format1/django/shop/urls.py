from django.http import HttpResponse
from django.urls import path

from .models import Product

urlpatterns = [path("", lambda request: HttpResponse(str(Product.objects.count())))]
